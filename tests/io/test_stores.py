"""Panels read from an S3 server, and outputs written to it."""

import io
import json
import logging
import pickle
import runpy
import subprocess
import sys
import time
import traceback

import deltalake
import numpy as np
import polars as pl
import pytest

import fdid_polars as fd
from fdid_polars.base.files import located
from fdid_polars.base.storage_options import StorageOptions
from fdid_polars.base.store_clients import azure_arguments, gcs_arguments, s3_arguments
from fdid_polars.base.store_failures import store_failure
from fdid_polars.cli import main
from fdid_polars.io import source
from tests.io.checks import refusal
from tests.io.folders import WRITERS, halves, hive, write
from tests.panels import FIXTURES, ROOT, assert_same, changed, clean_panel, codes, fit, shuffled
from tests.store import SECRET

ID, YEAR = pl.col("id"), pl.col("year")
FLAGS = ["--outcome", "y", "--unit", "id", "--time", "year", "--first-treated", "start"]


def parquet(table, **how):
    table.write_parquet(buffer := io.BytesIO(), **how)
    return buffer.getvalue()


@pytest.fixture
def keys(store):
    return {"storage_options": store.options}


@pytest.fixture
def url(store, panel):
    return store.put(f"{store.bucket()}/panel.parquet", parquet(panel))


@pytest.fixture(params=["copied", "in place"])
def either_way(request, monkeypatch):
    if request.param == "in place":
        monkeypatch.setattr(source, "has_room", lambda *_: False)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed", reason="the extra 'dask' is absent")
    cluster = {"processes": False, "n_workers": 1, "dashboard_address": None}
    with distributed.Client(**cluster, host="127.0.0.1", protocol="tcp") as client:
        yield client


def test_the_rules_for_folders_hold(store, keys, panel, study, tmp_path, either_way):
    for start, kind in zip((0, 2004, 2006), ("parquet", "csv", "arrow"), strict=True):
        hive(panel.filter(start=start), tmp_path / "y=5", "start", kind)
    write(panel, tmp_path / "_temporary/0/part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    root = store.upload(tmp_path)
    store.put(f"{root}/y=5", b"")  # How some writers mark a folder.
    for data in (f"{root}/", f"{root}/**/part*", f"{root}/y=5/start=[0-2]*/part-?.*"):
        found = fit(data, **keys)
        assert_same(found, study)
        assert not found.notices


def test_faults_of_folders_name_the_url(store, keys, panel, tmp_path):
    early, late = halves(panel)
    write(early, tmp_path / "types/a.parquet")
    write(late.cast({"id": pl.String}), tmp_path / "types/b.parquet")
    write(late, tmp_path / "hidden/_late.parquet")
    write(changed(panel.cast(pl.String), "y", ID == "2", "#REF!"), tmp_path / "cell.csv")
    (tmp_path / "short.csv").write_text(panel.write_csv()[:-12])
    root = store.upload(tmp_path)
    refusal(f"{root}/types", f"{root}/types/a.parquet", f"{root}/types/b.parquet", **keys)
    refusal(f"{root}/hidden", f"{root}/hidden/_late.parquet", "Rename it", **keys)
    refusal(f"{root}/cell.csv", f"row 10 of {root}/cell.csv", **keys)
    refusal(f"{root}/short.csv", f"{root}/short.csv has a row", **keys)


def test_a_listing_goes_past_a_thousand_keys(store, keys, panel, study):
    root = store.bucket()
    for name, half in zip("az", halves(panel), strict=True):
        store.put(f"{root}/{name} [1]%20?.parquet", parquet(half))
    for number in range(1001):
        store.put(f"{root}/m{number}.crc", b"")
    assert_same(fit(root, **keys), study)


@pytest.mark.parametrize("mapping", ["none", "name"])
def test_a_delta_table_by_url_or_with_its_own_options(store, keys, panel, study, tmp_path, mapping):
    rows = pl.concat([panel, panel.filter(ID <= 9).with_columns(ID + 100)])
    settings = {"delta.columnMapping.mode": mapping} if mapping != "none" else {}
    deltalake.write_deltalake(
        tmp_path / "my table", rows.to_arrow(), partition_by=["start"], configuration=settings
    )
    deltalake.DeltaTable(tmp_path / "my table").delete("id > 100")
    root = f"{store.upload(tmp_path)}/my table"
    found = fit(root, **keys)
    assert_same(found, study)
    assert [(one.location, one.version) for one in found.provenance.sources] == [(root, "1")]
    own = {name: str(value) for name, value in store.options.items()}
    first = fit(deltalake.DeltaTable(root, version=0, storage_options=own))
    assert first.n_units == 69 and first.provenance.sources[0].version == "0"
    refusal(f"{root}/**/*.parquet", "deleted rows", f"instead: {root}", **keys)


def test_dask_reads_the_files_of_one_listing(store, keys, client, panel, study):
    root, (early, late) = store.bucket(), halves(panel)
    store.put(f"{root}/b.parquet", parquet(early))
    store.put(f"{root}/c.csv", late.write_csv().encode())
    intruder = parquet(panel.with_columns(ID + 100, pl.col("y") * 9))

    def land_a_file(method, path):
        if method == "GET" and "b.parquet" in path:
            store.put(f"{root}/a.parquet", intruder)

    store.before = land_a_file
    assert_same(fit(f"{root}/*", **keys, client=client, block_rows=150), study)
    assert store.get(f"{root}/a.parquet")


def test_an_object_that_is_replaced_during_the_fit(store, keys, url, panel, either_way):
    plain = {"compression": "uncompressed", "statistics": False}
    old, new = (parquet(panel.with_columns(pl.col("y") * by), **plain) for by in (1, 2))
    assert len(old) == len(new)
    store.put(url, old)
    store.before = lambda method, path: (
        method == "GET" and "panel.parquet?" in path and not store.put(url, new)
    )
    refusal(url, url, "changed", **keys)


def test_provenance_follows_an_objects_content(store, keys, url, panel, tmp_path):
    first, again = fit(url, **keys), fit(url, **keys, engine="lazy")
    assert first.provenance == again.provenance
    assert first.provenance.sources[0].size == len(store.get(url))
    drawn = first.sup_band(method="multiplier", draws=1000).critical_value
    assert drawn == pytest.approx(
        fit(panel).sup_band(method="multiplier", draws=1000).critical_value
    )
    store.put(url, parquet(panel.slice(1)))
    assert fit(url, **keys).provenance.sources[0].version != first.provenance.sources[0].version
    with pytest.raises(fd.FdidError, match="has changed since"):
        again.sup_band(method="multiplier")


@pytest.mark.parametrize("ids", [ID, ID.hash().reinterpret(signed=True), pl.format("u{}", ID)])
def test_only_the_columns_used_are_fetched_and_only_once(store, keys, tmp_path, ids):
    rows = shuffled(clean_panel(6000)).with_columns(id=ids)
    used = parquet(rows.select("id", "year", "y", "start"), row_group_size=24_000)
    noise = np.random.default_rng(0).random((rows.height, 4))
    wide = parquet(
        pl.from_numpy(noise).hstack(rows.select("id", "year", "y", "start")), row_group_size=24_000
    )
    url = store.put(f"{store.bucket()}/panel.parquet", wide)
    before = store.sent
    found = fit(url, **keys, memory_limit="1MB", spill_dir=tmp_path)
    assert store.sent - before <= 1.1 * len(used) < len(wide) / 2
    assert_same(found, fit(rows))
    assert not list(tmp_path.iterdir())


def test_a_killed_fit_leaves_no_copy_on_disk(store, url, tmp_path):
    options = [f"{name}={value}" for name, value in store.options.items()]
    command = ["fit", url, *FLAGS, "--spill-dir", tmp_path, "--storage-options", *options]
    with subprocess.Popen([sys.executable, "-m", "fdid_polars", *command]) as process:
        store.before = lambda *_: any(tmp_path.glob("*/*")) and process.kill()
        assert process.wait() < 0
    deadline = time.monotonic() + 20
    while any(tmp_path.iterdir()) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(tmp_path.iterdir())


def test_every_kind_of_output_goes_to_the_store(store, keys, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    root, result = store.bucket(), study.honest(fd.trend_band(1, 1))
    both = fd.compare({"a": study, "b": result})
    writers = {
        "study.json": study.save,
        "study.csv": study.save_table,
        "classical.json": study.save_chart,
        "honest.json": result.save_chart,
        "honest.tex": result.save_table,
        "report.html": result.save_report,
        "explorer.html": result.save_explorer,
        "both.md": both.save_table,
        "both.json": both.save_chart,
        "any.json": lambda path, **keys: fd.save_chart(study.chart(), path, **keys),
    }
    for name, save in writers.items():
        assert save(f"{root}/{name}", **keys) == f"{root}/{name}"
        assert store.get(f"{root}/{name}")
    assert not list(tmp_path.iterdir())
    assert store.get(f"{root}/study.json") == study.save("study.json").read_bytes()
    assert_same(fd.EventStudy.load(f"{root}/study.json", **keys), study, 0)
    times = [f"{time:g}" for time in study.event_time]
    covariance = pl.from_numpy(study.covariance.copy(), times).write_csv().encode()
    files = f"{root}/study.csv", store.put(f"{root}/covariance.csv", covariance)
    assert_same(fd.EventStudy.from_tables(*files, df=study.df, **keys), study)
    with pytest.raises(fd.FdidError, match="give a path, or an s3://"):
        study.save("ftp://127.0.0.1/study.json")


def test_a_store_that_dies_mid_fit_leaves_the_old_output(
    store, url, study, either_way, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    out = f"{store.bucket()}/fit"
    options = ["--storage-options", *(f"{name}={value}" for name, value in store.options.items())]
    command = ["fit", url, *FLAGS, "--out", out, *options]
    assert main(command) == 0 and not list(tmp_path.iterdir())
    old = store.get(f"{out}/study.json")
    assert json.loads(old)["study"]["estimate"] == pytest.approx(study.estimate)
    assert main(["honest", f"{out}/study.json", *options]) == 0

    for fatal in ("GET", "PUT"):
        store.requests.clear()
        store.before = lambda *_, fatal=fatal: (
            any(one == fatal and "list-type" not in path for one, path in store.requests)
            and "503 Service Unavailable"
        )
        assert main([*command, "--window", "-2", "1"]) == 75
        assert store.get(f"{out}/study.json") == old
    printed = capsys.readouterr()
    assert printed.err.count("Try again later") == 2 and SECRET not in printed.err + printed.out


@pytest.mark.parametrize(
    ("status", "words", "retry"),
    [
        ("403 Forbidden", "refused access", False),
        ("503 Slow Down", "cannot be reached", True),
        ("500 Internal Server Error", "cannot be reached", True),
    ],
)
def test_a_refusal_is_no_outage(store, keys, url, study, status, words, retry):
    store.before = lambda *_: status
    own_scan = pl.scan_parquet(url, **keys)
    calls = (
        lambda: fit(url, **keys),
        lambda: fit([url], outcome=["y", "age"], on_error="skip", **keys),
        lambda: fit(own_scan),
        lambda: study.save(url, **keys),
        lambda: fd.EventStudy.load(url, **keys),
    )
    for call in calls:
        with pytest.raises(fd.FdidError, match=words) as caught:
            call()
        assert isinstance(caught.value, fd.OutageError) == retry
        assert type(pickle.loads(pickle.dumps(caught.value))) is type(caught.value)


def test_a_missing_object_and_the_users_own_query(store, keys, url, panel):
    errors = [
        refusal(f"{url}.timeout.503", "There is no file", **keys),
        refusal("s3://no-such-bucket/*.parquet", "There is no file", **keys),
        refusal(pl.scan_parquet(f"{url}.gone", **keys), "no such object"),
        refusal(pl.scan_parquet(url, **keys).with_columns(y=pl.col("region").cast(float)), "query"),
        refusal(panel.lazy().with_columns(y=pl.col("region").cast(float)), "query", "conversion"),
    ]
    assert not any(isinstance(one, fd.OutageError) or "whole" in str(one) for one in errors)
    with pytest.raises(fd.FdidError, match="no such object"):
        fd.EventStudy.load(f"{url}.gone", **keys)


def test_a_file_may_be_read_without_the_right_to_list(store, keys, url, study):
    store.before = lambda _, path: "panel.parquet?" not in path and "403 Forbidden"
    assert_same(fit(url, **keys), study)


def test_secrets_reach_no_message_log_or_export(store, keys, url, caplog, capsys, tmp_path):
    with caplog.at_level(logging.DEBUG, "fdid_polars"):
        study = fit(url, **keys)
    report = study.honest().save_report(tmp_path / "report.html")
    texts = [caplog.text, repr(study), repr(study.provenance), repr(pickle.dumps(study))]
    texts += [report.read_text(), study.save(tmp_path / "study.json").read_text()]
    texts.append(repr(StorageOptions(store.options)))
    store.before = lambda *_: "403 Forbidden"
    address = store.endpoint.removeprefix("http://")
    for data in (
        f"http://{address}/lake/panel.parquet?X-Amz-Signature={SECRET}&X-Amz-Expires=60",
        f"http://user:{SECRET}@{address}/lake/panel.parquet",
        f"http://user:{SECRET}@{address}/lake/panel.csv",
        f"s3://key:{SECRET}@lake/panel.parquet",
        f"s3://key:a/{SECRET}@lake/panel.parquet",
    ):
        error = refusal(data, "panel.", **keys)
        texts.append("".join(traceback.format_exception(error)))
    assert main(["fit", url, *FLAGS, f"aws_secret_access_key={SECRET}"]) == 2
    texts.append(capsys.readouterr().err)
    assert [text for text in texts if SECRET in text] == []


def test_a_misspelt_option_is_refused_before_any_request(store, url):
    store.requests.clear()
    options = {**store.options, "aws_endpiont": store.endpoint}
    refusal(url, "'aws_endpiont'", "Did you mean 'endpoint'", storage_options=options)
    refusal(url, "takes a dict", storage_options=SECRET)
    refusal(url, "whole number", storage_options={**store.options, "max_retries": "many"})
    assert not store.requests


def test_names_and_times_in_a_message_are_no_status():
    text = "GET http://host/403.parquet in 403.1ms for key '401' - status code: 503 Slow Down"
    assert isinstance(store_failure(OSError(text), "read it"), fd.OutageError)


def test_polars_keys_become_pyarrows_arguments():
    def settings(**options):
        return StorageOptions.of(options).settings()

    s3 = s3_arguments(
        settings(AWS_ACCESS_KEY_ID="a", secret_access_key="b", token="c", timeout="2m")
    )
    assert s3.items() >= {"access_key": "a", "session_token": "c", "request_timeout": 120}.items()
    assert s3_arguments(settings(aws_skip_signature=True))["anonymous"]
    assert gcs_arguments(settings(bearer_token="t"))["access_token"] == "t"
    with pytest.raises(fd.FdidError, match="GOOGLE_APPLICATION_CREDENTIALS"):
        gcs_arguments(settings(google_service_account="key.json"))
    azure = azure_arguments(settings(azure_storage_sas_key="s"), "acct.dfs.core.windows.net")
    assert azure == {"account_name": "acct", "sas_token": "s"}


def test_other_formats_are_read_from_the_store(store, keys, panel, study):
    root = store.bucket()
    for kind, writer in {**WRITERS, "xlsx": pl.DataFrame.write_excel}.items():
        writer(panel, buffer := io.BytesIO())
        found = fit(store.put(f"{root}/panel.{kind}", buffer.getvalue()), **keys)
        assert_same(found, study)
        assert not codes(found)
    sas = store.put(f"{root}/panel.sas7bdat", (FIXTURES / "panel.sas7bdat").read_bytes())
    assert source.column_names(located(sas, store.options)) == source.column_names(
        FIXTURES / "panel.sas7bdat"
    )


def test_the_example_goes_from_a_delta_table_to_a_spec(store, keys, monkeypatch, caplog):
    root = store.bucket()
    options = [f"{name}={value}" for name, value in store.options.items()]
    monkeypatch.setattr(sys, "argv", ["object_store.py", root, *options])
    with caplog.at_level(logging.INFO, "fdid_polars"):  # Puts the level back afterwards.
        runpy.run_path(ROOT / "examples/object_store.py", run_name="__main__")
    rows = pl.concat(fd.simulate.StaggeredDesign().chunks(1000)).filter(pl.col("unit") < 900)
    columns = {name: name for name in ("unit", "time", "first_treated")}
    expected = fit(rows, **columns, window=(-4, 4))
    assert_same(fd.EventStudy.load(f"{root}/study.json", **keys), expected)
    effects = pl.read_csv(store.get(f"{root}/effects.csv"))
    assert effects["estimate"].to_list() == pytest.approx(expected.estimate)
    assert "vega-lite" in json.loads(store.get(f"{root}/honest.vl.json"))["$schema"]
