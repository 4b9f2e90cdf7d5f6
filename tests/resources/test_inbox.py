import os
import shutil
from contextlib import closing

import pytest

from resources.inbox import ingestion
from resources.lake import archive
from resources.lake.aggregates import series_gaps
from resources.lake.store import Lake
from tests.support.helpers import utc
from windbid.settings.home import parse_settings


def hourly(*values, first=0, zone="Z"):
    lines = (f"2020-01-01T{first + n:02}:00{zone},{value}\n" for n, value in enumerate(values))
    return "time,power_mw\n" + "".join(lines)


@pytest.fixture
def drop(home, lake):
    def put(name, text, age=0, settings="", source="production"):
        path = home.inbox(source) / name
        path.write_text(text)
        os.utime(path, (1e9 - age, 1e9 - age))
        return ingestion.ingest(home, lake, parse_settings(settings), source, "run")

    return put


def values(lake, source="production"):
    return lake.read(source)["value"].tolist()


def test_the_later_revision_wins_and_the_earlier_stays_in_history(drop, lake):
    drop("a.csv", hourly(1, 2, 3), age=100)
    first = lake.version("production")
    drop("b.csv", hourly(30, 40, first=2))
    drop("old.csv", hourly(7, 7, 7, 7, 7), age=500)
    assert values(lake) == [1, 2, 30, 40, 7]
    assert archive.query(lake.folder, "FROM production", first)["value"].to_pylist() == [1, 2, 3]


def test_a_stated_update_date_counts_before_the_files_age(drop, lake):
    text = "Elspot Prices in EUR/MWh;;\nData was last updated {};;\n;Hours;DK1\n13-01-2017;00 - 01;{}\n"
    drop("final.csv", text.format("01-02-2018", 2), age=100, source="nord_pool")
    drop("early.csv", text.format("14-01-2017", 1), source="nord_pool")
    assert values(lake, "nord_pool") == [2]


def test_quarter_hours_replace_the_hour_that_they_overlap(drop, lake):
    drop("a.csv", hourly(1, 2, 3), age=100)
    drop(
        "b.csv",
        "time,power_mw\n" + "".join(f"2020-01-01T01:{m:02}Z,{m}\n" for m in (0, 15, 30, 45)),
    )
    assert values(lake) == [1, 0, 15, 30, 45, 3]


def test_an_edit_changes_its_values_only_and_a_blank_is_withdrawn(drop, lake):
    drop("a.csv", hourly(1, 2, 3, 4))
    drop("a.csv", hourly(1, 9, "", 4))
    changes = archive.diff(lake.folder, "production").to_pandas()
    assert changes[["change", "value"]].to_numpy().tolist() == [
        ["removed", 2],
        ["added", 9],
        ["removed", 3],
    ]
    assert series_gaps(lake, "production") == [
        ("site", "wind_power", 1, 1.0, utc("2020-01-01 02:00").value // 1000)
    ]


def test_a_file_overwritten_with_later_hours_or_deleted_loses_nothing(drop, lake, home):
    drop("latest.csv", hourly(1, 2))
    drop("latest.csv", hourly(3, 4, first=2))
    (home.inbox("production") / "latest.csv").unlink()
    assert drop("other.csv", hourly(5, 6, first=4)).gone == ["latest.csv"]
    assert values(lake) == [1, 2, 3, 4, 5, 6]


def test_each_issue_of_a_forecast_is_kept(drop, lake):
    text = "time,issued_at,forecast_mw\n2020-01-02T00:00Z,{0},{1}\n2020-01-02T01:00Z,{0},{1}\n"
    drop("f.csv", text.format("2020-01-01T06:00Z", 1))
    drop("f.csv", text.format("2020-01-01T18:00Z", 2))
    assert values(lake) == [1, 1, 2, 2]
    assert lake.read("production")["known_at"].dt.hour.tolist() == [6, 6, 18, 18]


def test_currencies_are_kept_apart(drop, lake):
    head = "HourUTC;PriceArea;SpotPrice{}\n"
    drop("eur.csv", head.format("EUR") + "2020-01-01 00:00;DK1;10\n", source="energinet")
    drop("dkk.csv", head.format("DKK") + "2020-01-01 00:00;DK1;75\n", source="energinet")
    assert lake.read("energinet").set_index("unit")["value"].to_dict() == {
        "DKK/MWh": 75,
        "EUR/MWh": 10,
    }


def test_a_corrected_time_zone_leaves_no_misread_rows(drop, lake):
    rule = '[[files]]\nsource = "production"\ntimezone = "{}"'
    drop("a.csv", hourly(1, 2, zone=""), settings=rule.format("UTC"))
    drop("a.csv", hourly(1, 2, zone=""), settings=rule.format("Etc/GMT+5"))
    assert lake.read("production")["start_utc"].dt.hour.tolist() == [5, 6]


def test_a_bad_file_stores_nothing_and_stops_no_other(drop, lake, home):
    (home.inbox("production") / "~$lock.xlsx").write_text("not data")
    drop("bad.csv", hourly(1, "oops", first=5), age=100)
    intake = drop("good.csv", hourly(1, 2))
    assert intake.refused == [
        "inbox/production/bad.csv, row 3: 'oops' under 'power_mw' is no number"
    ]
    assert drop("good.csv", "ruined").refused[1].startswith("inbox/production/good.csv: no header")
    assert values(lake) == [1, 2]
    (home.inbox("production") / "bad.csv").unlink()
    assert not drop("good.csv", hourly(1, 2)).refused
    assert lake.read("input_files")["cause"].isna().all()


def test_an_unchanged_inbox_is_not_parsed_again(drop, lake, monkeypatch):
    drop("a.csv", hourly(1, 2))
    version = lake.version("production")
    monkeypatch.setattr(ingestion, "read_source", None)
    assert drop("a.csv", hourly(1, 2), age=5).unchanged == 1
    assert lake.version("production") == version


def test_ingested_rows_survive_a_move(drop, lake, tmp_path):
    drop("a.csv", hourly(1, 2))
    lake.close()
    with closing(Lake(shutil.move(lake.folder, tmp_path / "moved"))) as moved:
        assert values(moved) == [1, 2]
