"""A staggered study with covariates, from a file to figure.pdf, table.tex and caption.txt.

    python examples/paper_figure.py [FOLDER]

The panel is simulated. For your own, change the file and the column names.
"""

import sys
from pathlib import Path

import fdid_polars as fd

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "fdid-demo")
folder.mkdir(parents=True, exist_ok=True)
design = fd.simulate.StaggeredDesign(covariates=2, clusters=200)
design.write_parquet(folder / "panel.parquet", units=4000)

study = fd.event_study(
    folder / "panel.parquet",
    outcome="y",
    unit="unit",
    time="time",
    first_treated="first_treated",
    covariates=["x1", "x2"],
    estimator="doubly_robust",
    cluster="cluster",
    window="all",
).between(-5, 5)
result = study.honest(fd.drift_band(), labels={"y": "the outcome"})

print(result)
result.save_chart(folder / "figure.pdf", style="print", x_title="Years since reform")
result.save_table(folder / "table.tex", title="The effect of the reform")
(folder / "caption.txt").write_text(result.caption(), encoding="utf-8")
