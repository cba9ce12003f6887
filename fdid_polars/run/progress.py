"""Each pass in the log, and after two seconds on standard error too, if somebody is watching."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

from tqdm import tqdm

from fdid_polars.base.log import logged

Item = TypeVar("Item")
DELAY = 2.0

if TYPE_CHECKING:
    _Base = tqdm[Any]
else:
    _Base = tqdm


class _Bar(_Base):
    monitor_interval = 0  # tqdm's monitor is a thread that would outlive the call.


class Progress:
    """The delay counts from the start of the fit, so a long fit shows its short passes too."""

    def __init__(self, wanted: bool) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._shown, self._start = wanted and watched, time.monotonic()

    def counting(
        self, items: Iterable[Item], label: str, unit: str, size: Callable[[Item], int]
    ) -> Iterator[Item]:
        with logged(label, unit) as step, ExitStack() as stack:
            look: dict[str, Any] = {"unit": f" {unit}", "unit_scale": True}
            bar = stack.enter_context(self._bar(label, **look)) if self._shown else None
            for item in items:
                step.count += (amount := size(item))
                yield item
                if bar is not None:
                    bar.update(amount)

    @contextmanager
    def waiting(self, label: str) -> Iterator[None]:
        """A clock, for a step that cannot be counted."""
        with logged(label), self._clock(label) if self._shown else nullcontext():
            yield

    @contextmanager
    def _clock(self, label: str) -> Iterator[None]:
        done = threading.Event()
        with self._bar(label, bar_format="{desc}: {elapsed}", miniters=0) as bar:

            def tick() -> None:
                while not done.wait(0.5):
                    bar.update(0)

            clock = threading.Thread(target=tick)
            clock.start()
            try:
                yield
            finally:
                done.set()
                clock.join()

    def _bar(self, label: str, **look: Any) -> _Bar:
        delay = max(DELAY - (time.monotonic() - self._start), 0)
        return _Bar(desc=label, delay=delay, leave=False, **look)
