"""Bytes fetched from an object store, against the size of the file, as an S3 server counts them.

python -m benchmarks.store [--units 100000]

It needs moto, of the extra `dev`.
"""

import argparse
import io

import numpy as np
import polars as pl

import fdid_polars as fd
from benchmarks.tables import finish, print_table
from tests.store import running

AIM = 1.1
COLUMNS = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}


def cases(units):
    """Each case's rows, and further options of its fit."""
    rows = pl.concat(fd.simulate.StaggeredDesign().chunks(units)).select(*COLUMNS.values())
    shuffled = rows.sample(fraction=1, shuffle=True, seed=0)
    random_ids = shuffled.with_columns(pl.col("unit").hash().reinterpret(signed=True))
    unused = pl.from_numpy(np.random.default_rng(0).random((rows.height, 4)))
    return {
        "Sorted by unit": (rows, {}),
        "Shuffled": (shuffled, {}),
        "Shuffled, random 64-bit ids": (random_ids, {}),
        "Shuffled, past `memory_limit`": (shuffled, {"memory_limit": "20MB"}),
        'Shuffled, `engine="lazy"`': (shuffled, {"engine": "lazy"}),
        "Shuffled, with four columns not used": (shuffled.hstack(unused), {}),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--units", type=int, default=100_000)
    table, failures = [], []
    with running() as store:
        for name, (rows, options) in cases(parser.parse_args().units).items():
            rows.write_parquet(file := io.BytesIO())
            url, size = store.put(f"{store.bucket()}/p.parquet", file.getvalue()), file.tell()
            before = store.sent
            fd.event_study(url, **COLUMNS, **options, storage_options=store.options)
            ratio = (store.sent - before) / size
            table.append([name, f"{rows.height:,}", f"{size / 1e6:.1f}", f"{ratio:.3f}"])
            if ratio > AIM:
                failures.append(f"{name}: {ratio:.2f} times its size, for an aim of {AIM}")
    print_table("One Parquet file", ["Case", "Rows", "MB", "Fetched, times its size"], table)
    finish(failures)


if __name__ == "__main__":
    main()
