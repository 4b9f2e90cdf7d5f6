"""What a lake keeps in memory, beside what a new connection reads from its files."""

import time
from contextlib import closing

import numpy as np
import pandas as pd
import psutil
import pytest

from resources.lake.archive import ReadOnlyLake
from resources.lake.catalog import CLOCK_TICK_NS
from resources.lake.store import Lake
from tests.resources.test_lake import DAYS, FROM, SCOPE, schedule
from windbid.report.export import OF_THE_DAY
from windbid.report.tables import on_day

TOTAL = "SELECT sum(energy_mw) FROM schedules"


def answers(lake):
    rows = lake.read_days("schedules", DAYS[0], DAYS[-1])
    return rows.to_csv(), list(rows.dtypes), lake.ask(TOTAL), lake.version("schedules")


def test_a_lake_answers_as_a_new_connection_does_whoever_wrote_last(lake):
    rng = np.random.default_rng(0)
    with closing(Lake(lake.folder)) as other:
        for step in range(12):
            writer, days = (lake, other)[rng.integers(2)], DAYS[rng.integers(2) :]
            levels = {day: float(rng.integers(3)) for day in days if rng.random() < 0.8}
            if step % 4 == 3:
                writer.sql.execute("DELETE FROM schedules WHERE hour(start_utc) = ?", [step])
            else:
                writer.replace("schedules", schedule(levels), FROM, {"delivery_date": days})
            time.sleep(step % 2 * 2 * CLOCK_TICK_NS / 1e9)
            with closing(ReadOnlyLake(lake.folder)) as new:
                assert answers(lake) == answers(new)
                assert lake.files(["schedules"])[0].rows == new.count("schedules")


def test_written_rows_are_handed_on_without_a_read_and_a_reader_cannot_change_them(
    lake, monkeypatch
):
    lake.replace("schedules", schedule(dict.fromkeys(DAYS, 1.0)), FROM, SCOPE)
    monkeypatch.setattr(lake, "_select", lambda *_: pytest.fail("the rows were read again"))
    for _ in range(2):
        rows = lake.read_days("schedules", DAYS[0], DAYS[-1])
        assert rows["energy_mw"].sum() == 73
        rows.loc[0, "energy_mw"] = 9.0


def test_one_query_gives_each_portfolio_its_own_rows_of_a_day(lake, monkeypatch):
    levels = {"a": 1.0, "b": 2.0}
    rows = [schedule(dict.fromkeys(DAYS, mw)).assign(portfolio=n) for n, mw in levels.items()]
    lake.replace("schedules", pd.concat(rows), FROM, SCOPE)
    wanted = {name: lake.read("schedules", OF_THE_DAY, [name, DAYS[1]]) for name in "abc"}
    assert [len(each) for each in wanted.values()] == [25, 25, 0]
    for name, own in wanted.items():
        pd.testing.assert_frame_equal(on_day(lake.read, name, DAYS[1], "schedules"), own)
        monkeypatch.setattr(lake, "_select", lambda *_: pytest.fail("the day was read again"))


def test_a_transaction_sees_its_own_writes_and_a_failed_one_leaves_no_answer(lake):
    lake.replace("schedules", schedule(dict.fromkeys(DAYS, 1.0)), FROM, SCOPE)
    assert lake.ask(TOTAL) == [(73,)]
    with pytest.raises(ZeroDivisionError), lake.transaction("schedules", FROM):
        lake.sql.execute("UPDATE schedules SET energy_mw = 2")
        assert lake.ask(TOTAL) == [(146,)]
        raise ZeroDivisionError
    assert lake.ask(TOTAL) == [(73,)]


def test_a_kept_answer_holds_on_to_little_more_than_its_rows(lake):
    """With gigabytes reserved, a process can start no other."""
    lake.replace("schedules", schedule(dict.fromkeys(DAYS, 1.0)), FROM, SCOPE)
    reserved = []
    for level in range(41):
        assert len(lake.read("schedules", "energy_mw > ?", [-level])) == 73
        reserved.append(psutil.Process().memory_info().vms)
    assert reserved[-1] - reserved[0] < 500e6
