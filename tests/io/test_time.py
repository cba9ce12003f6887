"""Periods, adoption dates and the start on one line, whatever their type, zone or coding."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest

import fdid_polars as fd
from tests.io.checks import refusal
from tests.panels import YEARS, assert_same, changed, clean_panel, codes, fit, left_out, warned

ID, YEAR, START = pl.col("id"), pl.col("year"), pl.col("start")
BERLIN, NEW_YORK = ZoneInfo("Europe/Berlin"), ZoneInfo("America/New_York")
MONTHS = [date(2020 + month // 12, month % 12 + 1, 1) for month in range(8, 16)]
QUARTERS = [date(2010 + month // 12, month % 12 + 1, 1) for month in range(6, 30, 3)]
NEW_YEARS = [date(year, 1, 1) for year in YEARS]


def dated(panel, periods, adoption=None):
    """The clean panel with its years renamed; ``adoption`` names them anew for `start`."""
    index = (panel["year"] - YEARS[0], (panel["start"] - YEARS[0]).replace(-YEARS[0], None))
    return panel.with_columns(
        year=pl.Series(periods).gather(index[0]),
        start=pl.Series(periods if adoption is None else adoption).gather(index[1]),
    )


def later(days, /, **step):
    return [day + timedelta(**step) for day in days]


def midnight(day, zone=None):
    return datetime(day.year, day.month, day.day, tzinfo=zone)


def delayed(panel):
    """The study in which treatment counts from the period after the true one."""
    return fit(panel.with_columns(start=pl.when(START > 0).then(START + 1)))


CODINGS = {
    "Date": lambda day: day,
    "Datetime": midnight,
    "Berlin": lambda day: midnight(day, BERLIN),
    "ISO": date.isoformat,
    "offset": lambda day: midnight(day, NEW_YORK).isoformat(),
    "Mar 2011": lambda day: day.strftime("%b %Y"),
    "201103": lambda day: 100 * day.year + day.month,
    "20110301": lambda day: int(day.strftime("%Y%m%d")),
    "serial": lambda day: (day - date(1899, 12, 30)).days,
    "milliseconds": lambda day: int(midnight(day, UTC).timestamp() * 1000),
}


def spelled(days, coding):
    return [CODINGS[coding](day) for day in days]


@pytest.mark.parametrize("time", CODINGS)
def test_any_coding_beside_any_other(panel, study, time):
    for adoption in CODINGS:
        if {time, adoption} == {"Berlin", "offset"}:
            continue  # Those are other instants.
        found = fit(dated(panel, spelled(MONTHS, time), spelled(MONTHS, adoption)))
        assert_same(found, study)
        assert set(codes(found)) <= ({"assumed_time"} if time != adoption else set()), adoption


@pytest.mark.parametrize("time", CODINGS)
def test_the_start_in_any_coding(panel, time):
    one_date = panel.filter(START != 2006).with_columns(group=START > 0)
    table, expected = dated(one_date, spelled(MONTHS, time)), fit(one_date)
    starts = (MONTHS[3], "2020-12", 202012, "20201201", np.datetime64("2020-12"))
    for start in (*starts, pd.Period("2020-12"), CODINGS[time](MONTHS[3])):
        found = fit(table, group="group", start=start, spacing="calendar")
        assert_same(found, expected)
        assert not found.notices, start


@pytest.mark.parametrize(
    "periods",
    [
        [10 * day.year + day.month // 3 + 1 for day in QUARTERS],
        [day.year + (day.month // 3 + 1) / 10 for day in QUARTERS],
        [day.year + day.month / 100 for day in MONTHS],
        [round(day.year + (day.month - 1) / 12, 2) for day in MONTHS],
        [202050, 202051, 202052, 202053, 202101, 202102, 202103, 202104],
        [202149, 202150, 202151, 202152, 202201, 202202, 202203, 202204],
        [20201228, 20201229, 20201230, 20201231, 20210101, 20210102, 20210103, 20210104],
        later(MONTHS, days=-1),
        [midnight(date(2021, 3, day), BERLIN).astimezone(UTC) for day in range(24, 32)],
        [f"{year}-{(year + 1) % 100:02d}" for year in range(2007, 2015)],
        [f"{year}/{year + 1}" for year in YEARS],
        [f"{year:,}" for year in YEARS],
        [f"{name} 2011" for name in ("Mär", "Apr.", "mai", "juin", "Juli", "août", "Sept", "Okt")],
        [f"{day.month // 3 + 1}Q{day:%y}" for day in QUARTERS],
        [f"{day.year}年{day.month}月" for day in MONTHS],
        [day.strftime("01/03/%Y") for day in NEW_YEARS],
        *(
            [day.strftime(pattern) for day in later(MONTHS, days=20)]
            for pattern in (
                *("%m/%d/%Y 12:00:00 AM", "%d%b%Y 00:00:00", "%A, %B %dst, %Y", "%d-%b-%y"),
                *("%Y-%m-%d 00:00:00 UTC", "%Y-%m-%dT00:00:00.000Z", "%d. %m. %Y"),
            )
        ),
    ],
    ids=lambda periods: str(periods[0]),
)
def test_even_periods_have_no_gap(panel, study, periods):
    found = fit(dated(panel, periods))
    assert_same(found, study)
    assert not found.notices


@pytest.mark.parametrize("digits", [2, 3, 12])
def test_months_as_rounded_fractions_of_years(panel, study, digits):
    exact = [day.year + (day.month - 1) / 12 for day in MONTHS]
    rounded = [round(year, digits) for year in exact]
    for pair in ((rounded, MONTHS), (MONTHS, rounded), (rounded, exact), (exact, rounded)):
        assert_same(found := fit(dated(panel, *pair)), study)
        assert not found.notices


def test_a_lone_fraction_beside_dates_says_how_it_is_read():
    table = dated(clean_panel(40, starts=(0, 2006)), MONTHS, [2021.02] * 8)
    assert (found := fit(table)).cohorts == (date(2021, 2, 1),)
    assert warned(found, "read as years and months", "20 units")


def test_plain_dates_beside_instants(panel):
    evenings = [midnight(day, BERLIN).astimezone(UTC) for day in DAYS]
    for adoption in (evenings, [one.isoformat() for one in evenings]):
        assert warned(fit(dated(panel, DAYS, adoption)), "has a time zone", "40 units")


def test_calendar_spacing_counts_coded_months(panel):
    holed = panel.filter(START != 2006, YEAR != 2006)
    table = dated(holed, spelled(MONTHS, "201103"))
    assert warned(fit(table), "202101 and 202103", "spacing='calendar'")
    assert fit(table, spacing="calendar").event_time.tolist() == [-3, -2, -1, 0, 1, 3, 4]


@pytest.mark.parametrize("as_text", [False, True])
def test_the_same_instants_in_two_zones(panel, study, engine, as_text):
    instants = [midnight(day, UTC) for day in MONTHS]
    for zone in (BERLIN, NEW_YORK):
        local = [one.astimezone(zone) for one in instants]
        table = dated(panel, instants, [one.isoformat() for one in local] if as_text else local)
        found = fit(table, engine=engine)
        assert_same(found, study)
        assert not found.notices


@pytest.mark.parametrize("first", [datetime(2021, 10, 30, 22), datetime(2021, 3, 27, 22)])
@pytest.mark.parametrize("spell", [lambda one: one, datetime.isoformat])
def test_hours_across_a_change_of_the_clocks(panel, study, first, spell):
    instants = [first.replace(tzinfo=UTC) + timedelta(hours=hour) for hour in range(8)]
    found = fit(dated(panel, [spell(one.astimezone(BERLIN)) for one in instants], instants))
    assert_same(found, study)
    assert not found.notices
    assert_same(found.cohort(found.cohorts[0]), study.cohort(2004))


def test_minutes_as_text_beside_typed_ones(panel, study):
    for minutes in (1, 7, 13):
        times = [datetime(2021, 3, 1, 9, 1) + timedelta(minutes=minutes * at) for at in range(8)]
        assert_same(fit(dated(panel, times, list(map(str, times)))), study)
        assert_same(fit(dated(panel, list(map(str, times)), times)), study)


def test_the_lazy_layer_places_zones_alike(panel, study):
    names = {"outcome": "y", "unit": "id", "time": "year", "first_treated": "start"}
    local = [midnight(day, NEW_YORK) for day in MONTHS]
    elsewhere = [one.astimezone(BERLIN) for one in local]
    for periods, adoption in ((local, MONTHS), (MONTHS, local), (local, elsewhere)):
        table = dated(panel, periods, adoption)
        found = fd.lazy.event_study(table.lazy(), **names).collect().sort("event_time")
        np.testing.assert_allclose(found["estimate"], study.estimate, atol=1e-12)


def test_periods_at_eleven_beside_adoption_dates(panel, study):
    table = dated(panel, [midnight(day, BERLIN).astimezone(UTC) for day in MONTHS], MONTHS)
    found = fit(table)
    assert "time_zone" in codes(found) and warned(found, "40 units", "convert column 'year'")
    assert_same(fit(table.with_columns(YEAR.dt.convert_time_zone("Europe/Berlin"))), study)
    assert_same(fit(table, partial_period="treated"), study)


def test_a_day_observed_at_noon_is_that_day(panel, study):
    days = [date(2021, 3, day) for day in range(1, 9)]
    table = dated(panel, later(map(midnight, days), hours=12), days)
    for way in ("untreated", "treated"):
        assert_same(found := fit(table, partial_period=way), study)
        assert not found.notices


def test_one_zone_between_two_columns_is_a_guess(panel, study):
    hours = [datetime(2021, 3, 1, hour) for hour in range(8, 16)]
    zoned = [one.replace(tzinfo=BERLIN) for one in hours]
    texts = [[one.isoformat() for one in times] for times in (hours, zoned)]
    for periods, adoption in ((hours, zoned), (zoned, hours), texts, texts[::-1]):
        assert_same(found := fit(dated(panel, periods, adoption)), study)
        assert warned(found, "has a time zone", "40 units")


def test_a_midnight_that_the_clocks_skip(panel, study):
    days = [date(2018, 11, day) for day in range(1, 9)]
    noons = later((midnight(day, ZoneInfo("America/Sao_Paulo")) for day in days), hours=12)
    assert_same(fit(dated(panel, noons, days)), study)


WEEKS = [date(2021, 1, 4) + timedelta(weeks=week) for week in range(8)]
HOURS = [datetime(2021, 3, 1, hour) for hour in range(8)]
DAYS = [date(2021, 3, day) for day in range(1, 9)]
PART_WAY = {
    **{name: (spelled(MONTHS, name), later(MONTHS, days=1)) for name in CODINGS},
    "quarters": (QUARTERS, later(QUARTERS, days=70)),
    "2011Q3": ([str(pd.Period(day, "Q")) for day in QUARTERS], later(QUARTERS, days=70)),
    "20113": ([10 * day.year + day.month // 3 + 1 for day in QUARTERS], later(QUARTERS, days=70)),
    "mid-month": (later(MONTHS, days=14), later(MONTHS, days=20)),
    "New Year": (NEW_YEARS, later(NEW_YEARS, days=364)),
    "years and dates": (list(YEARS), later(NEW_YEARS, days=200)),
    "years and months": (list(YEARS), [100 * year + 7 for year in YEARS]),
    "years and fractions": (list(YEARS), [year + 0.5 for year in YEARS]),
    "fractions": ([2010 + at / 12 for at in range(8)], [2010.04 + at / 12 for at in range(8)]),
    "counts": (list(range(1, 9)), [at + 0.25 for at in range(1, 9)]),
    "weeks": (WEEKS, later(WEEKS, days=6)),
    "2021-W01": ([day.strftime("%G-W%V") for day in WEEKS], later(WEEKS, days=6)),
    "days": (DAYS, later(map(midnight, DAYS), hours=9)),
    "hours": (HOURS, later(HOURS, minutes=30)),
}


@pytest.mark.parametrize("name", PART_WAY)
def test_adoption_part_way_through_a_period(panel, study, name):
    table = dated(panel, *PART_WAY[name])
    assert_same(found := fit(table), delayed(panel))
    assert set(codes(found)) == {"partial_period"}
    assert warned(found, "part-way", "40 units", "partial_period='treated'")
    assert_same(found := fit(table, partial_period="treated"), study)
    assert warned(found, "part-way", "40 units", "their first treated one")


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y", "Y-JUN", "W", "W-TUE", "D"])
def test_pandas_periods(panel, study, tmp_path, frequency):
    periods = pd.period_range("2010-09-01", periods=8, freq=frequency)
    table = dated(panel, periods.start_time.to_list(), later(periods.start_time, hours=9))
    table = table.to_pandas().assign(year=periods[(panel["year"] - YEARS[0]).to_numpy()])
    table.to_parquet(tmp_path / "panel.parquet")
    for data in (table, tmp_path / "panel.parquet"):
        assert warned(fit(data), "part-way", "40 units")
        assert_same(found := fit(data, partial_period="treated"), study)
        assert found.cohorts[0] == periods[3].start_time.date()


def test_part_way_through_the_first_and_the_last_period(engine):
    panel = clean_panel(60, starts=(0, 2001, 2004, 2008))
    table = dated(panel, MONTHS, later(MONTHS, days=1))
    found = fit(table, engine=engine, block_rows=50)
    assert warned(found, "for 45 units", "15 units from the last period as never treated")
    assert_same(found := fit(table, partial_period="treated", engine=engine), fit(panel))
    assert sum(left_out(found).values()) == 15


def test_a_start_part_way_and_cross_sections(panel):
    one_date = panel.filter(START != 2006).with_columns(group=START > 0)
    table, start = dated(one_date, MONTHS), {"group": "group", "start": "2020-12-15"}
    assert warned(fit(table, **start), "part-way", "20 units")
    found = fit(table, **start, partial_period="treated", unit=None)
    assert_same(found, fit(one_date, unit=None))
    assert warned(found, "part-way", "160 rows")


def test_periods_named_by_their_last_day(panel, study):
    ends = [day.replace(day=28) + timedelta(days=4) for day in MONTHS]
    ends = [day - timedelta(days=day.day) for day in ends]
    for way in ("untreated", "treated"):
        assert_same(found := fit(dated(panel, ends, MONTHS), partial_period=way), study)
        assert not found.notices
        found = fit(dated(panel, ends, later(MONTHS, days=9)), partial_period=way)
        assert_same(found, study)
        assert warned(found, "part-way", "40 units", "before the date that names it")


def test_between_waves_is_not_part_way(panel, study):
    for spell in (int, lambda year: date(year, 1, 1)):
        waves, between = ([spell(2 * year - 2000 - gap) for year in YEARS] for gap in (0, 1))
        assert_same(found := fit(dated(panel, waves, between), partial_period="treated"), study)
        assert not found.notices


@pytest.mark.parametrize("coding", ["Date", "Mar 2011", "201103"])
def test_a_year_beside_months_is_a_guess(coding):
    panel = clean_panel(40, starts=(0, 2005))
    table = dated(panel, spelled(MONTHS, coding), [day.year for day in MONTHS])
    assert_same(found := fit(table), fit(panel))
    assert warned(found, "20 units", "its first day")


@pytest.mark.parametrize(("code", "treated"), [(9999, False), (2030, False), (1990, True)])
@pytest.mark.parametrize("coding", ["Date", "201103"])
def test_years_outside_coded_months(panel, coding, code, treated):
    table = dated(panel, spelled(MONTHS, coding), spelled(MONTHS, "201103"))
    if coding == "Date":
        table, code = dated(panel, MONTHS, spelled(MONTHS, "ISO")), str(code)
    found = fit(changed(table, "start", ID <= 3, code))
    assert_same(found, fit(changed(panel, "start", ID <= 3, 1990 if treated else 0)))


def test_serial_dates_are_printed_as_dates(panel, tmp_path):
    dated(panel, spelled(MONTHS, "serial")).write_csv(tmp_path / "panel.csv")
    dated(panel, spelled(DAYS, "serial")).write_csv(tmp_path / "days.csv")
    assert fit(tmp_path / "panel.csv").cohorts == (MONTHS[3], MONTHS[5])
    assert fit(tmp_path / "days.csv").cohorts == (DAYS[3], DAYS[5])
    assert fit(dated(panel, list(range(40_000, 40_800, 100)))).cohorts == (40_300, 40_500)
    found = fit(dated(panel, spelled(MONTHS, "serial")))
    assert found.cohort(44166).n_units == found.cohort("2020-12-01").n_units == 40


def test_some_dates_lost_their_format(panel, study):
    table = dated(panel, spelled(MONTHS, "ISO"))
    mixed = pl.concat(
        [table.head(99), dated(panel, spelled(MONTHS, "serial"))[99:].cast(table.schema)]
    )
    assert_same(fit(mixed), study)


STATA_WEEKS = [date(2020, 12, day) for day in (2, 9, 16, 23)] + later(WEEKS[:4], days=-3)
STATA_UNITS = {"ty": NEW_YEARS, "tm": MONTHS, "tq": QUARTERS, "td": DAYS, "tw": STATA_WEEKS}


def stata_count(day, unit):
    months, week = 12 * (day.year - 1960) + day.month - 1, (day.timetuple().tm_yday - 1) // 7
    counts = {"ty": day.year, "tm": months, "tq": months // 3, "tw": 52 * (day.year - 1960) + week}
    return counts.get(unit, (day - date(1960, 1, 1)).days)


@pytest.mark.parametrize("unit", STATA_UNITS)
@pytest.mark.parametrize("formatted", [["year"], ["start"], ["year", "start"]])
def test_stata_formats(panel, study, tmp_path, unit, formatted):
    import pyreadstat

    table = dated(panel, [stata_count(day, unit) for day in STATA_UNITS[unit]]).fill_null(0)
    formats = dict.fromkeys(formatted, f"%{unit}")
    pyreadstat.write_dta(table.to_pandas(), tmp_path / "panel.dta", variable_format=formats)
    assert_same(found := fit(tmp_path / "panel.dta"), study)
    assert set(codes(found)) <= (set() if unit == "ty" else {"assumed_time", "never_treated_code"})
    assert_same(fit(tmp_path / "panel.dta", never_treated=0), study)
    if "year" in formatted:
        days = STATA_UNITS[unit]
        assert found.cohorts == ((2004, 2006) if unit == "ty" else (days[3], days[5]))


@pytest.mark.parametrize("first", [-4, 0])
def test_zero_among_the_periods_names_its_option(panel, study, first):
    periods = list(range(first, first + 8)) if first == 0 else [-2, -1, 0, 1, 2, 3, 4, 5]
    table = dated(panel, periods).fill_null(0)
    assert warned(fit(table, controls="not_yet"), "20 units", "never_treated=0")
    assert_same(fit(table, never_treated=0), study)


@pytest.mark.parametrize(
    ("periods", "code", "advice"),
    [
        (list(YEARS), -1, -1),
        *((MONTHS, day, str(day)) for day in (date(1970, 1, 1), date(1, 1, 1))),
    ],
)
def test_a_likely_code_for_never_is_named(panel, study, periods, code, advice):
    table = dated(panel, periods).with_columns(START.fill_null(code))
    assert warned(fit(table, controls="not_yet"), "20 units", f"never_treated={advice!r}")
    assert_same(fit(table, never_treated=advice), study)


@pytest.mark.parametrize("periods", [MONTHS, spelled(MONTHS, "Berlin"), spelled(MONTHS, "201103")])
def test_the_end_of_the_calendar_is_never(panel, study, periods):
    table = dated(panel, periods, MONTHS).with_columns(START.fill_null(date(9999, 12, 31)))
    for data in (table, table.cast({"start": pl.String})):
        assert_same(fit(data), study)


@pytest.mark.parametrize(
    "adoption", [list(range(1, 9)), [f"2O{at}" for at in range(8)], ["before 2001"] * 8]
)
def test_no_date_is_offered_as_a_code_for_never(panel, adoption):
    error = refusal(dated(panel, MONTHS, adoption), "'start'", "Spell both alike")
    assert "never_treated" not in str(error)


@pytest.mark.parametrize(
    ("periods", "words"),
    [
        ([2010.8, 2010.9, 2010.11, 2010.12, 2011.1, 2011.2, 2011.3, 2011.4], "out of order"),
        ([0.1, 0.2, 0.3, 0.1 + 0.2, 0.4, 0.5, 0.6, 0.7], "only by rounding"),
        (["2010Q4", *spelled(MONTHS[1:], "Mar 2011")], "mixes '2010Q4' (row 1)"),
        (["13/01/2020", "01/13/2021", *spelled(MONTHS[2:], "ISO")], "puts the day first"),
    ],
)
def test_periods_that_cannot_be_ordered(panel, periods, words):
    refusal(dated(panel, periods), "'year'", words)
