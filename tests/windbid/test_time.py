import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.helpers import read
from windbid.days import HOUR, MINUTE, Periods, day_periods, describe_days, instant_of, instants
from windbid.errors import InputError, MissingDataError
from windbid.readers.reading import read_source
from windbid.timeline import Timeline


def last_sunday(year, month):
    return date(year, month, 31) - timedelta(days=(date(year, month, 31).weekday() + 1) % 7)


changes = st.builds(last_sunday, st.integers(1997, 2036), st.sampled_from([3, 10]))


@given(changes, st.sampled_from([15, 30, 60]))
def test_a_clock_change_day_has_23_or_25_hours_and_one_odd_block(day, minutes):
    hours = 23 if day.month == 3 else 25
    assert len(day_periods(day, minutes)) == hours * 60 // minutes
    assert day_periods(day, 240).hours.tolist() == [hours - 20, 4, 4, 4, 4, 4]


@given(
    changes,
    st.sampled_from(["Europe/Copenhagen", "Europe/London", "Europe/Helsinki"]),
    st.sampled_from([10, 15, 30, 60]),
    st.booleans(),
    st.booleans(),
    st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %y %H:%M"]),
)
def test_wall_times_come_back_as_the_instants_they_were(
    day, zone, minutes, newest_first, ends, spelling
):
    first = datetime.combine(day - timedelta(days=1), time(20), UTC)
    starts = [first + n * timedelta(minutes=minutes) for n in range(10 * 60 // minutes)]
    shift = timedelta(minutes=minutes * ends)
    lines = [
        f"{(at + shift).astimezone(ZoneInfo(zone)):{spelling}},{turbine},{n}"
        for n, at in enumerate(starts)
        for turbine in "AB"
    ]
    text = "time,turbine,power_mw\n" + "\n".join(lines[:: -1 if newest_first else 1])
    rows = read("production", text, timezone=zone, stamps="end" if ends else "start")
    for _, turbine in rows.groupby("area"):
        assert turbine["start_utc"].tolist() == starts
        assert turbine["value"].tolist() == list(range(len(starts)))
    assert set(instants(rows["end_utc"]) - instants(rows["start_utc"])) == {minutes * MINUTE}


@given(changes)
def test_british_settlement_periods_tile_a_day_of_46_or_50(day):
    count = 46 if day.month == 3 else 50
    head = "Settlement Date,Settlement Period,System Sell Price\n"
    text = head + "".join(f"{day:%d/%m/%Y},{n},1\n" for n in range(1, count + 1))
    rows = read("elexon", text)
    assert instants(rows["start_utc"])[0] == instant_of(day, zone="Europe/London")
    assert instants(rows["end_utc"])[-1] == instant_of(day + timedelta(1), zone="Europe/London")
    one_more = read_source("elexon", f"{text}{day:%d/%m/%Y},{count + 1},1\n".encode(), "file.csv")
    assert len(one_more) == count
    assert re.match(f"row {count + 2} left out.*not a settlement period", one_more.notes[0])


def test_a_time_that_never_was_is_refused_unless_its_row_is_blank():
    text = "time,power_mw\n2021-03-28 01:00,1\n2021-03-28 02:00,{}\n2021-03-28 03:00,3\n"
    assert read("production", text.format(""), timezone="Europe/Berlin")["value"].tolist() == [1, 3]
    with pytest.raises(InputError, match=r"row 3: this time does not exist.*timezone"):
        read("production", text.format(2), timezone="Europe/Berlin")


def test_period_length_can_change_in_a_file_and_a_gap_stays_a_gap():
    minutes = [0, 60, 120, 180, 240, 255, 270, 285, 330, 345, 360, 375]
    text = "time,power_mw\n" + "".join(f"2025-01-01T{m // 60:02}:{m % 60:02}Z,1\n" for m in minutes)
    rows = read("production", text)
    lengths = (instants(rows["end_utc"]) - instants(rows["start_utc"])) // MINUTE
    assert lengths.tolist() == [60] * 4 + [15] * 8


issues = st.lists(
    st.tuples(st.integers(0, 20), st.integers(1, 6), st.integers(-9, 9), st.integers(0, 999)),
    max_size=15,
    unique_by=lambda row: row[3],
)


@given(issues, st.integers(0, 999))
def test_the_view_at_a_gate_equals_painting_hour_by_hour(rows, gate):
    start, length, value, known = np.array(sorted(rows), np.int64).reshape(-1, 4).T
    timeline = Timeline(start * HOUR, (start + length) * HOUR, value.astype(float), known)
    expected = np.full(28, np.nan)
    for first, hours, level, _ in sorted((r for r in rows if r[3] <= gate), key=lambda r: r[3]):
        expected[first : first + hours] = level
    pairs = Periods(np.arange(0, 28, 2) * HOUR, np.arange(2, 30, 2) * HOUR)
    np.testing.assert_allclose(
        timeline.known_by(gate).mean_over(pairs), expected.reshape(-1, 2).mean(1)
    )


def test_a_gap_is_named_and_never_filled():
    periods = day_periods(date(2017, 1, 1), 60)
    whole = Timeline(periods.start, periods.end, np.ones(24), periods.start)
    with pytest.raises(MissingDataError, match=r"gap in price: 1 period.*05:00 CET"):
        whole.take(np.arange(24) != 5).require(periods, "price", "add it")


def test_days_are_described_in_runs():
    days = [date(2017, 1, n) for n in (3, 1, 2, 9)]
    assert describe_days(days) == "2017-01-01 to 2017-01-03, 2017-01-09 (4 days)"
