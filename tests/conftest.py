import pytest
from hypothesis import HealthCheck, settings

from tests import panels

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
settings.load_profile("seeded")


@pytest.fixture(params=["streaming", "lazy"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def panel():
    return panels.clean_panel()


@pytest.fixture(scope="session")
def study(panel):
    return panels.fit(panel)


def pytest_collection_modifyitems(items):
    """The slowest file starts first, so that parallel workers end together."""
    items.sort(key=lambda item: item.path.name != "test_many_machines.py")
