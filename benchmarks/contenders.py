"""One contender on one panel, from file to estimates and errors. Run as its own process.

Each function imports what it needs and returns the job, so that imports are not timed.
MODERNDID_PYTHON names a Python with moderndid, which needs 3.12, if this one lacks it. RSCRIPT
names an Rscript with arrow, did and fixest, if that is not the one on PATH.
"""

import glob
import json
import os
import re
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

COLUMNS = {"outcome": "y", "unit": "unit", "time": "time"}
R_PACKAGES = {"r_did": "did", "r_fixest": "fixest"}


def floor(files, options):
    import polars as pl

    def job():
        sums = pl.selectors.numeric().sum(), pl.selectors.string().str.len_bytes().sum()
        pl.scan_parquet(files).select(sums).collect()
        return {}

    return job


def fdid(data, options):
    from fdid_polars import event_study

    def job():
        study = event_study(data, **COLUMNS | {"first_treated": "first_treated"} | options)
        study = next(iter(study.values())) if isinstance(study, dict) else study
        return by_time(study.event_time, study.estimate, study.std_error)

    return job


def one_study(data, options):
    """One outcome in all rows, for comparison with ``by=`` and with several outcomes."""
    return fdid(data, {name: one for name, one in options.items() if name not in ("by", "outcome")})


def steps(files, options):
    import polars as pl

    from fdid_polars import lazy

    def job():
        covariates, weights = options.get("covariates", []), options.get("weights")
        keep = [name for name in (*covariates, weights, options.get("cluster")) if name]
        differences = lazy.long_differences(
            pl.scan_parquet(files), **COLUMNS, first_treated="first_treated", keep=keep
        )
        scores = lazy.scores(differences, covariates=covariates, weights=weights)
        lazy.covariance_surface(scores, cluster=options.get("cluster")).collect()
        return {}

    return job


def on_dask(files, options):
    from distributed import Client

    client = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    return fdid(files, {**options, "client": client})


def on_spark(files, options):
    return fdid(spark_frame(files), options)


def spark_floor(files, options):
    """Spark hands the rows to a Python function that drops them."""

    def drop(batches):
        for _ in batches:
            yield from ()

    frame = spark_frame(files)
    return lambda: frame.mapInArrow(drop, "nothing int").collect()


def spark_frame(files):
    from pyspark.sql import SparkSession

    os.environ["PYSPARK_PYTHON"] = sys.executable
    builder = SparkSession.builder.master("local[2]").config("spark.driver.memory", "4g")
    builder = builder.config("spark.driver.host", "127.0.0.1").config("spark.ui.enabled", "false")
    builder = builder.config("spark.ui.showConsoleProgress", "false")
    return builder.getOrCreate().read.parquet(*files)


def diff_diff(files, options):
    import pandas as pd
    from diff_diff import CallawaySantAnna, SurveyDesign

    def job():
        weights, cluster = options.get("weights"), options.get("cluster")
        model = CallawaySantAnna(
            estimation_method=method(options),
            base_period="universal",
            cluster=None if weights else cluster,
        )
        fitted = model.fit(
            pd.read_parquet(files),
            **COLUMNS,
            first_treat="first_treated",
            covariates=options.get("covariates"),
            aggregate="event_study",
            survey_design=SurveyDesign(weights=weights, psu=cluster) if weights else None,
        )
        effects = fitted.event_study_effects
        return {float(e): (row["effect"], row["se"]) for e, row in effects.items()}

    return job


def moderndid(files, options):
    import moderndid
    import polars as pl

    def job():
        cells = moderndid.att_gt(
            pl.read_parquet(files),
            yname="y",
            tname="time",
            idname="unit",
            gname="first_treated",
            xformla="~" + "+".join(options.get("covariates", ["1"])),
            weightsname=options.get("weights"),
            clustervars=[options["cluster"]] if "cluster" in options else None,
            est_method=method(options),
            base_period="universal",
            cband=False,
        )
        events = moderndid.aggte(cells, type="dynamic", cband=False)
        return by_time(events.event_times, events.att_by_event, events.se_by_event)

    return job


def fereg(files, options):
    import fereg

    return two_way(fereg, files, options)


def pyfixest(files, options):
    import pyfixest

    return two_way(pyfixest, files, options)


def two_way(package, files, options):
    """Event-time dummies with unit and period effects: ours with one cohort, else the nearest."""
    import pandas as pd

    def job():
        panel = pd.read_parquet(files)
        panel["since"] = (panel.time - panel.first_treated).where(panel.first_treated > 0, -1)
        slopes = "".join(f" + i(time, {name}, ref=1)" for name in options.get("covariates", []))
        fitted = package.feols(
            f"y ~ i(since, ref=-1){slopes} | unit + time",
            panel,
            weights=options.get("weights"),
            vcov={"CRV1": options.get("cluster", "unit")},
            ssc=package.ssc(k_adj=False, G_adj="cluster" in options),
        )
        errors = fitted.se()
        return {
            float(re.search(r"-?\d+", name.split("since")[1])[0]): (value, errors[name])
            for name, value in fitted.coef().items()
            if "since" in name
        }

    return job


def method(options):
    return "dr" if options.get("estimator") == "doubly_robust" else "reg"


def by_time(times, estimates, errors):
    rows = zip(times, estimates, errors, strict=True)
    return {float(e): (float(value), float(error)) for e, value, error in rows}


def peak_bytes():
    try:  # Unlike getrusage, this does not inherit the parent's peak.
        with open("/proc/self/status") as status:
            return 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read())[1])
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def interpreter(name):
    if name in R_PACKAGES:
        return os.environ.get("RSCRIPT", "Rscript")
    own = os.environ.get("MODERNDID_PYTHON") if name == "moderndid" else None
    return own or sys.executable


def installed_version(name):
    """A peer's version under its own interpreter; None if it cannot be run."""
    if name in R_PACKAGES:
        code = f'library(arrow); cat(format(packageVersion("{R_PACKAGES[name]}")))'
        command = [interpreter(name), "-e", code]
    else:
        code = f"from importlib.metadata import version; print(version({name!r}))"
        command = [interpreter(name), "-c", code]
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def hand_over(name, files, options):
    """Become the contender's own interpreter, if it has one, so that its memory is watched."""
    program = interpreter(name)
    if name in R_PACKAGES:
        covariates = ",".join(options.get("covariates", []))
        columns = [one or "none" for one in (covariates, *map(options.get, ("weights", "cluster")))]
        script = Path(__file__).with_suffix(".R")
        os.execvp(program, [program, script, R_PACKAGES[name], method(options), *columns, *files])
    if program != sys.executable:
        del os.environ["MODERNDID_PYTHON"]
        os.execvp(program, [program, *sys.argv])


if __name__ == "__main__":
    name, folder, given, *again = sys.argv[1:]
    files, options = sorted(glob.glob(f"{folder}/*.parquet")), json.loads(given)
    hand_over(name, files, options)
    warnings.simplefilter("ignore")
    job = globals()[name](files, options)
    times = []
    for _ in range(2 if again else 1):
        start = time.perf_counter()
        answer = job()
        times.append(time.perf_counter() - start)
    figures = {"first_seconds": times[0], "seconds": times[-1], "gb": peak_bytes() / 1e9}
    print(json.dumps(figures | {"answer": answer}))
