"""What a layoff costs women and men: from yearly files to figure.pdf, table.tex and caption.txt.

    python examples/register_study.py [FOLDER]

The register is simulated. For your own, change the folder and the column names.
"""

import sys
from pathlib import Path

import fdid_polars as fd

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "fdid-demo")
register = fd.simulate.RegisterDesign().write_years(folder / "register", units=40_000)

studies = fd.event_study(
    register,
    outcome="earnings",
    unit="person",
    time="year",
    first_treated="layoff",
    strata=["birth_year", "industry"],
    at_risk="tenured",
    scale="percent",
    window=(-5, 5),
    by="sex",
    joint=True,
)
women, men = studies["f"], studies["m"]
gap = fd.difference(women, men, names=("women", "men"))

print(gap.honest(fd.drift_band()))
together = fd.compare(
    {"Women": women, "Men": men, "Women less men": gap},
    labels={"birth_year": "year of birth", "tenured": "three years of tenure"},
)
together.save_chart(folder / "figure.pdf", style="print", x_title="Years since the layoff")
together.save_table(folder / "table.tex", title="Earnings after a layoff")
(folder / "caption.txt").write_text(together.caption(), encoding="utf-8")
