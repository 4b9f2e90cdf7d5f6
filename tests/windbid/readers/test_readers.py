import csv
import gzip
import io
import json
import re
import zipfile
from datetime import datetime, timedelta

import pandas as pd
import pytest
import xlsxwriter

from tests.support.helpers import read, utc
from windbid.errors import InputError
from windbid.readers.parsing.sensors import height_m
from windbid.readers.reading import read_source

T0, T1, T2 = (datetime(2024, 1, 13, 10) + timedelta(hours=n) for n in range(3))
D = T0.date()
# Per source: rows as the publisher lays them out, and the first value as windbid must see it.
SAMPLES = {
    "nord_pool yearly": (
        [
            ["Elspot Prices in EUR/MWh"],
            ["", "Hours", "DK1", "Tromsø"],
            [D, "10 - 11", 1234.5, 2.5],
            [D, "11 - 12", -3.25, 4],
        ],
        ("09:00", "DK1", "day_ahead_price", 1234.5, "EUR/MWh"),
    ),
    "nord_pool portal": (
        [
            ["Delivery Start (CET)", "Delivery End (CET)", "NO2 Up Price (EUR)"],
            [T0, T1, 5.5],
            [T1, T2, 6],
        ],
        ("09:00", "NO2", "up_regulation_price", 5.5, "EUR/MWh"),
    ),
    "energinet": (
        [["HourUTC", "FCRdk_EUR"], [T1, 2], [T0, 7.25]],
        ("10:00", "DK1", "fcr_capacity_price", 7.25, "EUR/MW/h"),
    ),
    "elexon": (
        [
            [
                "Settlement Date",
                "Settlement Period",
                "Market Index Volume (MWh)",
                "Market Index Price (£/MWh)",
            ],
            [D, 21, 3, 10.5],
            [D, 21, 1, 20.5],
            [D, 22, 0, 0],
        ],
        ("10:00", "GB", "intraday_price", 13, "GBP/MWh"),
    ),
    "neso auction": (
        [
            ["auctionProduct", "deliveryStart", "deliveryEnd", "clearedVolume", "clearingPrice"],
            ["DRH", T0, T1, 500, -8.88],
        ],
        ("10:00", "GB", "dr_down_capacity_price", -8.88, "GBP/MW/h"),
    ),
    "neso forecast": (
        [["Datetime_GMT", "Incentive_forecast", "Forecast_Timestamp"], [T1, 900.5, T0]],
        ("11:00", "GB", "wind_power_forecast", 900.5, "MW"),
    ),
    "regelleistung": (
        [
            [
                "DATE_FROM",
                "DATE_TO",
                "TYPE_OF_RESERVES",
                "PRODUCT",
                "GERMANY_AVERAGE_CAPACITY_PRICE_[EUR/MW]",
            ],
            [D, D, "mFRR", "NEG_08_12", 10.4],
        ],
        ("07:00", "DE", "mfrr_down_capacity_price", 2.6, "EUR/MW/h"),
    ),
    "regd_signal wide": (
        [["", D, D + timedelta(1)], ["0:00:00", -0.25, 1], ["0:00:02", 0.5, 1.0002]],
        ("05:00", "PJM", "regulation_signal", -0.25, "pu"),
    ),
    "regd_signal long": (
        [["timestamp_utc", "RegD"], [T0, 0.75], [T0 + timedelta(seconds=2), 0.5]],
        ("10:00", "PJM", "regulation_signal", 0.75, "pu"),
    ),
    "met_mast toa5": (
        [
            ["TOA5", "x"],
            ["TIMESTAMP", "RECORD", "WS_80m_Avg"],
            ["TS", "RN", "knots"],
            ["", "", "Avg"],
            [T1, 1, 3.6],
            [T2, 2, "NAN"],
        ],
        ("10:00", "WS_80m", "wind_speed", 1.852, "m/s"),
    ),
    "met_mast nrg": (
        [
            ["Time Zone:", "UTC-5:00"],
            ["Timestamp", "Ch1_Anem_58.00m_E_SD_m/s"],
            [T0, 0.45],
            [T1, 0.5],
        ],
        ("15:00", "Ch1_Anem_58.00m_E", "wind_speed_std", 0.45, "m/s"),
    ),
    "met_mast windographer": (
        [
            ["Calm threshold = 1 mph"],
            ["Time stamps indicate the end of the time step."],
            ["Date/Time", "Speed 40 m"],
            [T1, 12.5],
            [T2, 9999],
        ],
        ("10:00", "Speed 40 m", "wind_speed", 5.588, "m/s"),
    ),
    "met_mast ijmuiden": (
        [
            ["Meteomast IJmuiden"],
            ["TimeStamp", "MMIJ_H87B046_Wd_Q1_avg"],
            ["", "°"],
            [T0, 181.5],
            [T1, "NaN"],
        ],
        ("10:00", "MMIJ_H87B046_Wd_Q1", "wind_direction", 181.5, "deg"),
    ),
    "weather": (
        [["time", "u100", "v100"], [T0, -2.5, 0], [T1, 0, 1]],
        ("10:00", "site", "wind_direction", 90, "deg"),
    ),
    "production": (
        [["time", "Energy (kWh)"], [T0, 1250.5], [T0 + timedelta(minutes=30), -9999]],
        ("10:00", "site", "wind_power", 2.501, "MW"),
    ),
}


def spelled(rows, day="%Y-%m-%d", clock=" %H:%M:%S", number=str):
    def cell(value):
        if hasattr(value, "strftime"):
            return value.strftime(day + clock * isinstance(value, datetime))
        return value if isinstance(value, str) else number(value)

    return [[cell(value) for value in row] for row in rows]


def text(rows, separator=",", end="\n", **spelling):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator=end).writerows(spelled(rows, **spelling))
    return out.getvalue()


def workbook(rows):
    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"default_date_format": "dd/mm/yyyy hh:mm"}) as book:
        book.add_worksheet("Notes").write(0, 0, "nothing here")
        sheet = book.add_worksheet()
        for n, row in enumerate(rows):
            sheet.write_row(n + 1, 1, row)
    return out.getvalue()


def zipped(**members):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


SAVED_AS = {
    "plain": text,
    "utf-16 with tabs": lambda rows: text(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "latin-1 with old line ends": lambda rows: text(rows, end="\r").encode("latin-1"),
    "german": lambda rows: text(rows, ";", day="%d.%m.%Y", number=german).encode("utf-8-sig"),
    "quoted decimal commas": lambda rows: text(rows, day="%d/%m/%Y", number=german),
    "american": lambda rows: text(rows, day="%m/%d/%y", clock=" %I:%M:%S %p", number="{:,}".format),
    "named months": lambda rows: text(rows, "|", day="%b %d, %Y"),
    "title and blank rows": lambda rows: (
        "sep=,\nMy export, final\n\n" + text(rows, end="\n\n") + ",\n"
    ),
    "workbook": workbook,
    "html": lambda rows: (
        "<table>" + "".join(f"<tr><td>{'<td>'.join(row)}" for row in spelled(rows)) + "</table>"
    ),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "zip": lambda rows: zipped(a=text(rows), **{"__MACOSX/._a": "junk"}),
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_each_reader_gives_the_same_rows_however_the_file_was_saved(sample):
    rows, (clock, *expected) = SAMPLES[sample]
    source = sample.split()[0]
    zone = {"timezone": "UTC"} if source in ("met_mast", "weather", "production") else {}
    plain = read(source, text(rows), **zone)
    assert plain.iloc[0][["area", "series", "value", "unit"]].tolist() == expected
    assert plain["start_utc"][0] == utc(f"{D} {clock}")
    for name, save in SAVED_AS.items():
        pd.testing.assert_frame_equal(read(source, save(rows), **zone), plain, obj=name)
    shouted = read(source, text(rows).upper(), **zone)
    assert shouted["value"].tolist() == plain["value"].tolist()


ONE_DAY = "time;power_mw\n01/02/2024 00:00Z;{}\n01/02/2024 01:00Z;987\n"


@pytest.mark.parametrize(
    ("source", "content", "setting", "resolved", "expected"),
    [
        ("production", ONE_DAY.format(1), "date_order", "mdy", ("2024-01-02", 1)),
        (
            "production",
            ONE_DAY.format("1.234").replace("01/02", "13/01"),
            "decimal",
            ",",
            ("2024-01-13", 1234),
        ),
        (
            "production",
            "time,power_mw\n2024-01-13 02:00,1\n2024-01-13 03:00,1",
            "timezone",
            "Etc/GMT-2",
            ("2024-01-13", 1),
        ),
        (
            "production",
            "time,power\n2024-01-13T00:00Z,500\n2024-01-13T01:00Z,1",
            "unit",
            "kW",
            ("2024-01-13", 0.5),
        ),
        (
            "production",
            "time,power_mw\n2024-01-13T00:00Z,5\n",
            "period_minutes",
            10,
            ("2024-01-13", 5),
        ),
        (
            "met_mast",
            "time,speed\n2024-01-13T00:00Z,36\n2024-01-13T00:10Z,1",
            "unit",
            "km/h",
            ("2024-01-13", 10),
        ),
        (
            "met_mast",
            "second,wind_speed_ms\n0,7\n1,8",
            "start",
            "2024-01-13T00:00Z",
            ("2024-01-13", 7),
        ),
        (
            "production",
            "time,site,power_mw\n2024-01-13T00:00Z,Ветер,1\n2024-01-13T01:00Z,Ветер,1".encode(
                "cp1251"
            ),
            "encoding",
            "cp1251",
            ("2024-01-13", 1),
        ),
    ],
)
def test_an_ambiguity_names_the_setting_that_resolves_it(
    source, content, setting, resolved, expected
):
    with pytest.raises(InputError, match=f"set {setting} "):
        read(source, content)
    first = read(source, content, **{setting: resolved}).iloc[0]
    assert (first["start_utc"], first["value"]) == (utc(expected[0]), expected[1])


def test_of_two_values_for_one_time_neither_counts_unless_the_settings_choose():
    text = "HourUTC,FCRdk_EUR\n2024-01-13,1\n2024-01-13,2"
    with pytest.raises(InputError, match="differing values, in rows 2 and 3"):
        read("energinet", text)
    assert [
        read("energinet", text, duplicates=each)["value"].item() for each in ("first", "last")
    ] == [1, 2]


def test_days_that_follow_each_other_settle_the_date_order():
    for day_two in ("02/03/2024", "03/02/2024"):
        day_one = day_two.replace("02/", "01/")
        rows = read("production", f"time,power_mw\n{day_one} 23:00Z,1\n{day_two} 00:00Z,2")
        assert rows["start_utc"].tolist() == [utc("2024-03-01 23:00"), utc("2024-03-02")]


GOOD = "time,power_mw\n2024-01-13T00:00Z,1.5\n2024-01-13T01:00Z,2.5\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GOOD + "2024-01-13T02:00Z,n0", "row 4: 'n0' under 'power_mw' is no number"),
        (GOOD + "2024-01-13T02:00Z,inf", "row 4: 'inf' under 'power_mw' is not finite"),
        (GOOD + "\n2024-01-13T02:00Z,1,5", "row 5: 3 cells, where the header has 2"),
        (
            GOOD + '2024-01-13T02:00Z,"1,5"',
            "row 4: '1,5' under 'power_mw' does not use the decimal mark",
        ),
        (GOOD + "2024-02-30T02:00Z,1", "row 4: '2024-02-30T02:00Z' under 'time' is no date"),
        (GOOD + "2024-01-13T25:00Z,1", "row 4: '2024-01-13T25:00Z' under 'time' has no valid time"),
        (GOOD + ",1", "row 4: '' under 'time' is no date"),
        ("", "the file is empty"),
        ("a,b\n1,2", "no header that production knows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + b"a" * 50, "neither text nor"),
        (gzip.compress(GOOD.encode())[:-9], "damaged"),
        (workbook([["time", "power_mw"]])[:-99], "damaged"),
        (b"PAR1 and no more", "damaged"),
        ("<table><tr><td>time<td>power_mw<tr><td>2024-01-13<td>1", "cut short"),
        ('{"records": [{"time": 1', "not valid JSON"),
        ('{"success": false, "error": "no such resource"}', "error reply"),
    ],
    # Packed files carry the time of packing, and each test process must see the same names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_bad_file_is_refused_by_name_row_and_cause(content, message):
    with pytest.raises(InputError, match=f"^file.csv.*{re.escape(message)}"):
        read("production", content)


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lambda big: zipped(a=big), lambda big: zipped(a=gzip.compress(big))],
)
def test_the_size_limit_holds_for_unpacked_size(pack):
    with pytest.raises(InputError, match=r"larger.* than the limit of 1 MB.*max_file_mb"):
        read_source("production", pack(b"0" * 2_000_000), "big", limit_mb=1)


def test_a_signal_in_megawatts_is_refused():
    with pytest.raises(InputError, match=r"row 2.*scaled to 1"):
        read("regd_signal", ",7/13/2020\n0:00:00,250\n0:00:02,1")


def test_pjms_last_row_is_the_next_midnight_unless_that_day_has_its_own():
    rows = read(
        "regd_signal",
        ",7/13/2020,7/14/2020\n0:00:00,0.1,0.4\n23:59:56,0.2,0.5\n23:59:58,0.2,0.5\n0:00:00,0.3,0.6",
    )
    assert rows["value"].tolist() == [0.1, 0.2, 0.2, 0.4, 0.5, 0.5, 0.6]
    assert rows["start_utc"].iloc[-1] == utc("2020-07-15 04:00")


def test_swapped_days_and_months_in_a_yearly_workbook_are_refused():
    days = [datetime(2017, 11, 1), datetime(2017, 12, 1), "13-01-2017"]
    rows = [
        ["Elspot Prices in EUR/MWh"],
        ["Date", "Hours", "DK1"],
        *([day, "00 - 01", 1] for day in days),
    ]
    with pytest.raises(InputError, match="swapped day and month"):
        read("nord_pool", workbook(rows))


def test_open_meteo_gives_metres_per_second_and_the_issue_time_of_each_run():
    speed = "wind_speed_100m_previous_day2"
    reply = {
        "utc_offset_seconds": 3600,
        "hourly_units": {speed: "km/h"},
        "hourly": {"time": ["2024-01-13T01:00", "2024-01-13T02:00"], speed: [36.0, None]},
    }
    (row,) = read("weather", json.dumps(reply)).to_dict("records")
    assert (row["value"], row["start_utc"], row["known_at"]) == (
        10,
        utc("2024-01-13"),
        utc("2024-01-11"),
    )


def test_each_series_is_known_by_its_publication_rule():
    head = "HourUTC,PriceArea,SpotPriceEUR,FCRdk_EUR,TotalLoad\n"
    rows = read("energinet", head + "2024-07-13 22:00,DK1,1,1,1")
    assert rows.set_index("series")["known_at"].to_dict() == {
        "day_ahead_price": utc("2024-07-13 11:00"),
        "fcr_capacity_price": utc("2024-07-13 14:00"),
        "load": utc("2024-07-14 00:00"),
    }


def test_a_total_of_wind_needs_both_its_parts():
    head = "HourUTC,PriceArea,OnshoreWindPower,OffshoreWindPower\n"
    rows = read("energinet", head + "2024-07-13 00:00,DK1,1,2\n2024-07-13 01:00,DK1,5,\n")
    assert rows.loc[rows["series"] == "wind_power", "value"].tolist() == [3]


def test_holding_prices_last_their_month():
    rows = read("neso", "Month,BMU,Primary (£/MW/h)\nMar 2024,A,2\nMar 2024,B,3\nMar 2024,C,")
    assert rows[["start_utc", "end_utc", "value"]].iloc[0].tolist() == [
        utc("2024-03-01"),
        utc("2024-03-31 23:00"),
        2.5,
    ]


def test_any_table_can_be_mapped_by_column():
    frame = pd.DataFrame({"when": [T0, T0, T1, T1], "kind": list("abab"), "x": [1.0, 2, 3, None]})
    columns = [{"column": "x", "series": "wind_power", "unit": "GW", "where": {"kind": "b"}}]
    rows = read(
        "elexon", frame.to_parquet(), time="when", timezone="UTC", area="GB", columns=columns
    )
    assert rows[["start_utc", "value", "unit"]].to_numpy().tolist() == [[utc(T0), 2000, "MW"]]


def test_heights_come_from_sensor_names():
    names = {
        "Spd80mN": 80,
        "Ch2_Anem_85.00m_S": 85,
        "MMIJ_H92B180_Ws_Q1": 92,
        "a/WS_60": 60,
        "Ch11_Anem": None,
    }
    assert {name: height_m(name) for name in names} == names
