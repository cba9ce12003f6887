"""From a Delta table in an object store to effects, a study and a Vega-Lite spec beside it.

python examples/object_store.py s3://BUCKET/FOLDER [KEY=VALUE ...]

The pairs are storage options, such as aws_endpoint_url=http://127.0.0.1:9000 aws_allow_http=true.
Credentials come from the environment. It needs the extra `delta`.
"""

import argparse
import logging
import sys

import deltalake
import polars as pl

import fdid_polars as fd

COLUMNS = {"outcome": "y", "unit": "unit", "time": "time", "first_treated": "first_treated"}
TRY_AGAIN = 75


def write_table(table, options):
    """A made-up panel. Its last 100 units are deleted, though their file stays in the store."""
    rows = pl.concat(fd.simulate.StaggeredDesign().chunks(units=1000))
    deltalake.write_deltalake(table, rows.to_arrow(), mode="overwrite", storage_options=options)
    deltalake.DeltaTable(table, storage_options=options).delete("unit >= 900")


def fit_and_publish(table, folder, options):
    study = fd.event_study(table, **COLUMNS, window=(-4, 4), storage_options=options)
    result = study.honest(fd.trend_band(0.3, 0.3))
    study.save_table(f"{folder}/effects.csv", storage_options=options)
    result.save_chart(f"{folder}/honest.vl.json", storage_options=options)
    # Each object is replaced whole. The study goes last, so a new one says that all are new.
    study.save(f"{folder}/study.json", storage_options=options)
    print(result, *study.provenance.sources, sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="where the table and the results go")
    parser.add_argument("options", nargs="*", metavar="KEY=VALUE")
    flags = parser.parse_args()
    folder, options = flags.folder.rstrip("/"), dict(one.split("=", 1) for one in flags.options)
    logging.basicConfig(format="%(name)s: %(message)s")
    logging.getLogger("fdid_polars").setLevel(logging.INFO)

    write_table(f"{folder}/panel", options)
    try:
        fit_and_publish(f"{folder}/panel", folder, options)
    except fd.OutageError as error:
        print(error, file=sys.stderr)
        sys.exit(TRY_AGAIN)


if __name__ == "__main__":
    main()
