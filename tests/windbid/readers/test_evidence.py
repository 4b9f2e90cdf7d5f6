"""Tables as people save them, and repeats that show a table to be misunderstood."""

import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import read
from windbid.days import HOUR
from windbid.errors import InputError
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import read_source
from windbid.readers.summary import summary

HOURS = pd.date_range("2025-02-03", periods=48, freq="h", tz="UTC")
POWER_MW = (np.arange(48) * 7 % 11 + 1).astype(float)


def csv(**columns):
    return pd.DataFrame({"time": HOURS} | columns).to_csv(index=False)


def reading(source, text, **options):
    return read_source(source, text.encode(), "file.csv", [ReadOptions(**options)])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2025-02-03 05:00:00+00:00,err", "'err' under 'power_mw' is no number"),
        ("2025-02-30 05:00:00+00:00,3.0", "is no date"),
        ("2025-02-03 05:00:00+00:00,3,5", "3 cells"),
        ("2025-02-03 05:00:00+00:00,-9999", "-9999 is a fill value"),
        ("2025-02-03 05:00:00+00:00,65535", "65535 is a fill value"),
        (
            "2025-02-03 05:00:00+00:00,1\n2025-02-03 05:00:00+00:00,2",
            "differing values, in rows 7 and 8",
        ),
        ("2025-02-03 05:00:00+00:00,1\n2025-02-03 05:30:00+00:00,2", "overlapping periods"),
    ],
)
def test_one_bad_row_in_a_long_file_costs_only_its_own_period(row, cause):
    lines = csv(power_mw=POWER_MW).splitlines()
    lines[6] = row
    found = reading("production", "\n".join(lines))
    (channel,) = found.channels
    lost = [5, 6] if "overlap" in cause else [5]
    assert channel.value.tolist() == np.delete(POWER_MW, lost).tolist()
    assert set(channel.end - channel.start) == {HOUR}
    assert found.notes[0].startswith("row 7")
    assert cause in found.notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            csv(power_mw=POWER_MW, feeder="a") + csv(power_mw=POWER_MW + 1, feeder="b"),
            "'feeder' tells them apart",
        ),
        (
            csv(power_mw=POWER_MW, active_power_mw=POWER_MW + 1),
            "both 'power_mw' and 'active_power_mw'",
        ),
        (csv(power_mw=POWER_MW) + csv(power_mw=POWER_MW + 1), "no column tells them apart"),
    ],
    ids=["column", "two columns", "nothing"],
)
def test_many_repeats_are_refused_by_their_cause_and_no_flag_is_advised_that_loses_data(
    text, cause
):
    with pytest.raises(InputError, match=cause) as refusal:
        read("production", text)
    assert "duplicates" not in str(refusal.value)


def test_the_named_column_resolves_the_repeats():
    text = csv(power_mw=POWER_MW, feeder="a") + csv(power_mw=POWER_MW + 1, feeder="b")
    assert read("production", text, area_column="feeder").groupby("area").size().to_dict() == {
        "a": 48,
        "b": 48,
    }
    assert (
        read("production", text, where={"feeder": "b"})["value"].tolist() == (POWER_MW + 1).tolist()
    )


def test_a_counter_gives_the_rise_to_its_next_reading_unless_power_stands_beside_it():
    total_mwh = 5e5 + np.r_[0, POWER_MW.cumsum()[:-1]]
    assert read("production", csv(energy_mwh=total_mwh))["value"].tolist() == POWER_MW[:-1].tolist()
    assert (
        read("production", csv(energy_mwh=total_mwh, power_mw=POWER_MW))["value"].tolist()
        == POWER_MW.tolist()
    )
    by_ends = read("production", csv(energy_mwh=total_mwh), stamps="end")
    assert (by_ends["start_utc"][0], by_ends["value"][0]) == (HOURS[0], POWER_MW[0])
    times = pd.date_range(HOURS[0], periods=96, freq="h")
    from_zero = pd.DataFrame({"time": times, "energy_mwh": np.tile(POWER_MW, 2).cumsum()}).to_csv(
        index=False
    )
    with pytest.raises(InputError, match="like a counter; set counter"):
        read("production", from_zero)
    assert read("production", from_zero, counter=True)["value"].max() == POWER_MW.max()


def test_units_totals_and_footers_are_no_rows():
    text = (
        "Site report\nTime zone: UTC+01:00\nTimestamp;Power\n;kW\n"
        "03.02.2025 01:00;1500\n03.02.2025 02:00;2500\n"
        "Total;4000\nExported by the portal; page 1; of 1\nAll values are provisional\n"
    )
    rows = read("production", text)
    assert rows[["start_utc", "value"]].to_numpy().tolist() == [[HOURS[0], 1.5], [HOURS[1], 2.5]]


@pytest.mark.parametrize(
    ("unit", "series", "stored", "value"),
    [
        ("EUR/kWh", "day_ahead_price", "EUR/MWh", 2000),
        ("ct/kWh", "day_ahead_price", "EUR/MWh", 20),
        ("p/kWh", "day_ahead_price", "GBP/MWh", 20),
        ("EUR/MW", "fcr_capacity_price", "EUR/MW/h", 0.5),
        ("GW", "load", "MW", 2000),
    ],
)
def test_a_mapped_unit_is_converted_and_a_fill_value_is_missing_in_any_series(
    unit, series, stored, value
):
    text = "time,x\n2025-02-03T00:00Z,2\n2025-02-03T04:00Z,-9999\n2025-02-03T08:00Z,2\n"
    rows = read(
        "nord_pool", text, area="A", columns=[{"column": "x", "series": series, "unit": unit}]
    )
    assert rows[["unit", "value"]].to_numpy().tolist() == [[stored, value]] * 2


def test_a_code_among_values_of_its_own_size_is_a_value():
    assert read("production", csv(power_kw=np.r_[9999, 1000 * POWER_MW[1:]]))["value"][0] == 9.999


def test_a_mapped_column_can_be_negated_and_added_to():
    text = csv(meter=-1000 * POWER_MW, held_back=np.r_[np.nan, np.full(47, 0.5)])
    columns = [
        {"column": "meter", "series": "wind_power", "unit": "kW", "scale": -1},
        {"column": "held_back", "series": "wind_power", "unit": "MWh", "add": True},
    ]
    assert (
        read("production", text, area="a", columns=columns)["value"].tolist()
        == (POWER_MW[1:] + 0.5).tolist()
    )
    assert "negative throughout" in reading("production", csv(power_mw=-POWER_MW)).notes[0]


def test_an_hourly_price_in_a_table_of_quarter_hours_lasts_its_hour():
    quarters = pd.date_range("2025-02-03 10:00", periods=8, freq="15min")
    lines = [
        f"{at:%d.%m.%Y %H:%M};{at + pd.Timedelta(minutes=15):%d.%m.%Y %H:%M};{'-' if at.minute else '5,50'}"
        for at in quarters
    ]
    rows = read(
        "regelleistung", "\n".join(["Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]", *lines])
    )
    assert (rows["end_utc"] - rows["start_utc"]).tolist() == [pd.Timedelta(hours=1)] * 2


def test_each_issue_passes_through_the_autumn_hour_by_itself():
    valid = pd.date_range("2025-10-25 22:00", periods=6, freq="h", tz="UTC")
    local = valid.tz_convert("Europe/Berlin").strftime("%Y-%m-%d %H:%M")
    issues = [
        pd.DataFrame(
            {
                "time": local,
                "issued_at": f"2025-10-25 {hour}:00",
                "forecast_mw": np.arange(6) + hour,
            }
        )
        for hour in (10, 16)
    ]
    for rows in (pd.concat(issues), pd.concat(issues).sort_index(kind="stable")):
        found = read("production", rows.to_csv(index=False), timezone="Europe/Berlin")
        assert found["start_utc"].tolist() == [*valid, *valid]
        assert found["value"].tolist() == [*range(10, 22)]


def test_a_lead_counts_from_the_issue_or_back_from_the_valid_time():
    rows = pd.DataFrame(
        {"run": np.repeat(HOURS[[0, 12]], 3), "lead": [1, 2, 3] * 2, "wind_speed_ms": range(6)}
    )
    valid = rows["run"] + pd.to_timedelta(rows["lead"], "h")
    by_issue = rows.assign(run=rows["run"].dt.strftime("%Y%m%d%H")).rename(columns={"run": "date"})
    for each in (by_issue, rows.assign(run=valid).rename(columns={"run": "time"})):
        found = read("weather", each.to_csv(index=False), timezone="UTC", published_after_hours=0.5)
        assert found["start_utc"].tolist() == valid.tolist()
        assert found["known_at"].tolist() == (rows["run"] + pd.Timedelta(minutes=30)).tolist()


def test_the_summary_names_what_was_read_and_what_was_not():
    lines = summary(
        reading("production", csv(power_kw=np.where(POWER_MW == 1, np.nan, 3000), status="ok"))
    )
    assert lines[1].split()[:5] == ["site", "wind_power", "MW", "1", "h"]
    assert lines[1].split()[-3:] == ["43", "3", "4"]
    assert lines[-1] == "Columns not used: status"


@pytest.mark.parametrize(
    ("content", "name"), [(b"GRIB\0\0\0\x02" + bytes(20), "GRIB"), (b"%PDF-1.7 ...", "PDF")]
)
def test_a_format_that_is_not_read_is_named(content, name):
    with pytest.raises(InputError, match=f"this is a {name}"):
        read("weather", content)


def test_energinets_fcr_price_holds_through_the_autumn_hour_that_it_omits():
    times = [
        "2025-10-25T22:00",
        "2025-10-25T23:00",
        "2025-10-26T00:00",
        "2025-10-26T02:00",
        "2025-10-26T03:00",
    ]
    rows = read("energinet", "HourUTC,FCRdk_EUR\n" + "".join(f"{at},5\n" for at in times))
    assert rows["end_utc"][:-1].tolist() == rows["start_utc"][1:].tolist()


def test_instant_winds_become_the_means_of_their_periods():
    text = "time,wind_speed (m/s),wind_direction\n2026-01-01T00:00Z,4,350\n2026-01-01T01:00Z,8,20\n"
    rows = read("weather", text, area="s", instants=True).groupby("series")["value"].agg(list)
    assert rows.to_dict() == {"wind_direction": [5, 20], "wind_speed": [6, 8]}
