"""Size and power of every band that the paper compares: classical, relevance and equivalence.

An effect or a trend only shifts the estimates, so one fit of the noise serves every curve. The
paper fixes its reference bands on one training sample of 200 units, which may or may not make the
null true. Here that sample is large, so that it does.
"""

from functools import partial
from itertools import product

import altair as alt
import numpy as np
import polars as pl

import fdid_polars as fd
from benchmarks.paper import NOISES, UNITS, fit
from benchmarks.runs import percent, simulate
from benchmarks.tables import print_table
from fdid_polars.simulate import PaperDesign

BANDS = ("Kac-Rice", "Parametric", "Multiplier", "Pointwise", "Bonferroni")
EFFECTS = ("ATT1", "ATT2")
AFTER, BEFORE = np.linspace(0, 10, 101), np.linspace(-10, -4, 101)
SIZES, WIDTHS = np.linspace(0, 0.5, 21), np.linspace(1, 1.8, 21)
TRAINING_UNITS, TRAINING_SEED = 1_000_000, 10**6
PAPER_EQUIVALENCE = {
    "Parametric": (0.032, 0.050),
    "Multiplier": (0.034, 0.044),
    "Pointwise": (0.012, 0.006),
    "Bonferroni": (0, 0),
}


def one_run(noise, seed):
    """Rows: the curve and its error after treatment, the same before, and critical values."""
    study = fit(PaperDesign(noise=noise, size=0), UNITS, seed)
    drawn = [{"method": method, "seed": seed} for method in ("parametric", "multiplier")]
    sup = [study.sup_band(), *(study.sup_band(**options) for options in drawn)]
    sup += [study.pointwise_band(), study.bonferroni_band(points=101)]
    inf = [study.inf_band(last_unaffected=-4, **options) for options in drawn]
    inf += [study.pointwise_band(0.1), study.bonferroni_band(0.1, points=101)]
    critical = np.pad([band.critical_value for band in sup + inf], (0, 92))
    after, before = (study.curve(grid).to_numpy().T[1:] for grid in (AFTER, BEFORE))
    return np.vstack([after, before, critical])


def interpolated(design, grid):
    """What the design adds to the estimated curve."""
    times = design.times
    exact = fd.EventStudy.from_estimates(times, design.beta(times), np.diag(times != -1))
    return exact.curve(grid)["estimate"].to_numpy()


def trained_centre(band, design, grid):
    training = fit(design, TRAINING_UNITS, TRAINING_SEED)
    result = fit(design, UNITS, 0).honest(band.trained_on(training))
    return result.tidy(grid)["reference_lower"].to_numpy()


def rejection_rates(noise, runs):
    """Rows of experiment, effect, noise, band, the curve's parameter, and the rate."""
    results = simulate(partial(one_run, noise), runs, f"Power, {noise}")
    after, after_error, before, before_error, critical = results.transpose(1, 0, 2)
    trend = trained_centre(fd.trend_band(0, 0), PaperDesign(noise=noise, size=0, trend=0.1), AFTER)
    nulls = {"Classical": (0, 0, 0)}
    nulls |= {f"Relevance, M = {margin}": (0.1, trend, margin) for margin in (0.1, 0.01)}
    for effect, size, (name, (slope, centre, margin)) in product(EFFECTS, SIZES, nulls.items()):
        curve = after + interpolated(PaperDesign(effect, noise, size, trend=slope), AFTER)
        beyond = ((np.abs(curve - centre) - margin) / after_error).max(axis=1)
        for band, rate in zip(BANDS, (beyond > critical.T[:5]).mean(axis=1), strict=True):
            yield name, effect, noise, band, size, rate
    for effect in EFFECTS:
        design = PaperDesign(effect, noise, anticipation=True)
        centre = 1 + trained_centre(fd.anticipation_band(-4, 0, 0), design, BEFORE)
        distance = np.abs(before + interpolated(design, BEFORE) - centre)
        for width in WIDTHS:
            room = ((width - distance) / before_error).min(axis=1)
            for band, rate in zip(BANDS[1:], (room > critical.T[5:9]).mean(axis=1), strict=True):
                yield "Equivalence", effect, noise, band, width, rate


def chart(rates, experiment):
    parameter = "Half-width S" if experiment == "Equivalence" else "Effect size a"
    bands = alt.Scale(domain=[band for band in BANDS if band in rates["band"]])
    lines = alt.Chart(width=260, height=190).mark_line()
    lines = lines.encode(
        alt.X("parameter:Q", title=parameter, scale=alt.Scale(zero=False, nice=False)),
        alt.Y("rate:Q", title="Rejection rate", axis=alt.Axis(format="%")),
        alt.Color("band:N", title="Band", scale=bands),
        alt.StrokeDash("band:N", title="Band", scale=bands),
    )
    level = alt.Chart().mark_rule(color="grey", strokeWidth=0.5).encode(y=alt.datum(0.05))
    panels = alt.layer(level, lines, data=rates)
    title = alt.TitleParams(experiment, subtitle=f"n = {UNITS}, T = 21. Grey line: 5%.")
    return panels.facet(
        row=alt.Row("effect:N", title=None), column=alt.Column("noise:N", title=None), title=title
    )


def failures(rates):
    classical = rates.filter(experiment="Classical").pivot("band", values="rate")
    null, others = classical.filter(parameter=0), classical.filter(pl.col("parameter") > 0)
    if not (null["Pointwise"] > 0.1).all():
        yield "the pointwise band is not oversized"
    for band in BANDS[:3]:
        if not null[band].is_between(0.03, 0.07).all():
            yield f"the size of the {band} band is not 3% to 7%"
        gain = others[band] - others["Bonferroni"]
        if gain.min() < 0 or gain.max() < 0.1:
            yield f"the {band} band does not beat Bonferroni"


def report(runs, folder):
    schema = ["experiment", "effect", "noise", "band", "parameter", "rate"]
    rows = [row for noise in NOISES for row in rejection_rates(noise, runs)]
    rates = pl.DataFrame(rows, schema, orient="row")
    table = []
    for (name,), part in rates.group_by("experiment", maintain_order=True):
        stem = "".join(letter for letter in name.lower() if letter.isalnum())
        print("Wrote", fd.save_chart(chart(part, name), folder / f"power-{stem}.png"))
        points = {"size": 1, "power at S = 1.2": 1.2}
        points = points if name == "Equivalence" else {"size": 0, "power at a = 0.2": 0.2}
        for label, point in points.items():
            at = part.filter(pl.col("parameter").round(6) == point, effect="ATT1")
            cells = (percent(at.filter(band=band)["rate"].to_numpy()) for band in BANDS)
            table.append([f"{name}: {label}", *cells])
    paper = (percent(PAPER_EQUIVALENCE.get(band, ())) for band in BANDS)
    table.insert(-1, ["Equivalence: size in the paper", *paper])
    print_table(f"ATT1, Cov1 / Cov2; n = {UNITS}, T = 21; {runs:,} runs", ["", *BANDS], table)
    return list(failures(rates))
