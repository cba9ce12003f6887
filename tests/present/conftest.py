import pytest

from tests.panels import fit
from tests.present.reading import BAND


@pytest.fixture(scope="session")
def result(study):
    return study.honest(BAND)


@pytest.fixture(scope="session")
def adjusted(panel):
    study = fit(panel, covariates=["age", "w"], estimator="doubly_robust", cluster="county")
    return study.honest(BAND)
