"""A billion rows in yearly files that are sorted by id: doubly robust, with 3,000 clusters.

python -m benchmarks.billion FOLDER [--write-only]

The files take about 35 GB. They are written into the folder unless they are there already.
"""

import argparse
from contextlib import ExitStack
from pathlib import Path

import pyarrow.parquet as pq
from tqdm import tqdm

from benchmarks import measure
from benchmarks.cases import CASES
from benchmarks.scale import largest_miss
from benchmarks.tables import finish, print_table

CASE = CASES["robust"]
UNITS = 47_620_000
ROW_GROUP = 131_072
MOST_FLOORS, MOST_GB = 6, 1


def write(folder):
    folder.mkdir(parents=True)
    with ExitStack() as files, tqdm(total=UNITS, unit=" units", disable=None) as progress:
        writers, waiting = {}, {}

        def flush(time):
            table = waiting.pop(time).to_arrow()
            if time not in writers:
                path = folder / f"{time:03}.parquet"
                options = {"compression": "zstd", "use_dictionary": ["time", "first_treated"]}
                writers[time] = files.enter_context(pq.ParquetWriter(path, table.schema, **options))
            writers[time].write_table(table)

        for chunk in CASE.design.chunks(UNITS):
            for (time,), rows in chunk.partition_by("time", as_dict=True).items():
                waiting[time] = waiting[time].vstack(rows) if time in waiting else rows
                if waiting[time].height >= ROW_GROUP:
                    flush(time)
            progress.update(chunk.height // CASE.design.periods)
        for time in list(waiting):
            flush(time)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--write-only", action="store_true")
    flags = parser.parse_args()
    if not flags.folder.exists():
        write(flags.folder)
    if flags.write_only:
        return
    floor, ours = measure.typical(("floor", "fdid"), flags.folder, CASE.options, 1)
    floors, miss = ours["seconds"] / floor["seconds"], largest_miss(CASE, ours["answer"])
    figures = floor["seconds"], ours["seconds"], floors, ours["gb"], miss
    header = ["Floor, s", "Ours, s", "Times the floor", "Peak GB", "Largest miss, standard errors"]
    print_table(measure.machine(), header, [[f"{one:.2f}" for one in figures]])
    failures = [f"more than {MOST_FLOORS} times the floor"] * (floors > MOST_FLOORS)
    failures += [f"more than {MOST_GB} GB"] * (ours["gb"] > MOST_GB)
    finish(failures + ["far from the simulated truth"] * bool(miss > 4.5))


if __name__ == "__main__":
    main()
