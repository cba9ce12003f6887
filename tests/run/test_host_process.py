"""A call leaves the process as it found it, and no row on disk however it ends."""

import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from polars.io.plugins import register_io_source
from threadpoolctl import threadpool_info, threadpool_limits

import fdid_polars as fd
from tests.panels import ROOT, assert_same, clean_panel, fit, shuffled

ROWS = shuffled(clean_panel(900))
SPILLS = {"covariates": "age", "memory_limit": "20kB", "block_rows": 500}


def state():
    return (
        [pool["num_threads"] for pool in threadpool_info()],
        [signal.getsignal(one) for one in (signal.SIGINT, signal.SIGTERM)],
        {thread.name for thread in threading.enumerate() if "Dummy" not in thread.name},
        np.geterr(),
        pl.Config.state(),
        list(warnings.filters),
    )


def test_a_call_leaves_threads_signals_and_settings():
    fit(ROWS)
    with threadpool_limits(2):
        before = state()
        fit(ROWS, **SPILLS).honest()
        with pytest.raises(fd.FdidError):
            fit(pl.concat([ROWS, ROWS]), **SPILLS)
        assert state() == before


def test_the_first_of_two_overlapping_calls_may_end_first():
    entered, may_go = [threading.Event() for _ in "ab"], [threading.Event() for _ in "ab"]

    def call(place):
        def source(columns, *_):
            entered[place].set()
            assert may_go[place].wait(60)
            yield ROWS.sort("id").select(columns)

        frame = register_io_source(source, schema=ROWS.schema)
        return fd.event_study(frame, outcome="y", unit="id", time="year", first_treated="start")

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before, calls = state()[0], []
        for place in range(2):
            calls.append(pool.submit(call, place))
            assert entered[place].wait(60)
        for place in range(2):
            may_go[place].set()
            assert_same(calls[place].result(), fit(ROWS))
        assert state()[0] == before


KILLED = """
import os, sys
from fdid_polars.run.spill import SpillFile
from tests.run.test_host_process import ROWS, SPILLS, fit

SpillFile.read = lambda *_: os.kill(os.getpid(), int(sys.argv[2]))
fit(ROWS, **SPILLS, spill_dir=sys.argv[1])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_a_killed_call_leaves_nothing_on_disk(tmp_path, name):
    number = getattr(signal, name)
    ended = subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(int(number))], cwd=ROOT)
    assert ended.returncode == -number and not list(tmp_path.iterdir())
