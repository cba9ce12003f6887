"""Ten times the rows, outcomes, levels or strata: how much longer a fit takes, and its memory.

python -m benchmarks.growth
"""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tqdm import tqdm

from benchmarks import measure
from benchmarks.cases import CASES, label, matching, write
from benchmarks.tables import finish, print_table

MILLION = 1_000_000
MOST_GROWTH, LIMIT_GB = 12, 1


def pairs():
    """Each with the case and the units of the smaller fit, and of the larger."""
    outcomes, levels = CASES["outcomes"], CASES["levels"]
    two = replace(outcomes, options=outcomes.options | {"outcome": ["y", "y1"]})
    fifty, hundreds = (replace(levels, columns={"level": label(count)}) for count in (50, 500))
    return {
        "Rows, 5 to 50 million, doubly robust": [
            (CASES["robust"], n) for n in (238_000, 2_380_000)
        ],
        "Outcomes, 2 to 20": [(two, MILLION), (outcomes, MILLION)],
        "Levels, 50 to 500": [(fifty, MILLION), (hundreds, MILLION)],
        "Strata, 100,000 to a million": [(matching(n, None), MILLION) for n in (100_000, MILLION)],
    }


def main():
    rows, failures = [], []
    with TemporaryDirectory() as scratch:
        base = measure.run("fdid", write(CASES["unit"], 100, Path(scratch, "tiny")), {})["gb"]
    for title, pair in tqdm(pairs().items(), unit="pair", disable=None):
        with TemporaryDirectory() as scratch:
            small, large = (
                measure.run("fdid", write(case, units, Path(scratch, str(place))), case.options)
                for place, (case, units) in enumerate(pair)
            )
        growth, peak = large["seconds"] / small["seconds"], large["gb"] - base
        rows.append([title, f"{large['seconds']:.1f}", f"{growth:.1f}", f"{peak:.2f}"])
        failures += [f"{title}: time"] * (growth > MOST_GROWTH) + [f"{title}: memory"] * (
            peak > LIMIT_GB
        )
    header = ["Ten times the", "Seconds", "Times as long", "Peak beyond a tiny fit, GB"]
    print_table(measure.machine(), header, rows)
    finish(failures)


if __name__ == "__main__":
    main()
