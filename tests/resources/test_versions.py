"""Withdrawing files, naming and explaining versions, the home's files, and upkeep beside other runs."""

import inspect
import os
import re
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path

import dagster as dg
import duckdb
import numpy as np
import pandas as pd
import pytest

from pipelines.graph.instance import dagster_instance
from resources.home import Home
from resources.inbox.ingestion import ingest
from resources.inbox.withdrawals import withdraw
from resources.lake import archive, differences
from resources.lake.home_files import keep_files, restore_files
from resources.lake.upkeep import READERS_GRACE, tidy
from resources.lake.versions import name_version
from resources.outbox.writing import export_table
from resources.runs.history import forget_old_runs
from resources.runs.tags import KEEP_BIDS, range_tags
from tests.resources.test_inbox import hourly, values
from tests.windbid.wakes.farm_files import write_plain_farm
from windbid.days import today
from windbid.errors import WindbidError
from windbid.settings.home import parse_settings


@pytest.fixture
def drop(home, lake):
    clock = iter(range(10**9, 2 * 10**9, 100))

    def put(**files):
        for name, text in files.items():
            (path := home.inbox("production") / f"{name}.csv").write_text(text)
            os.utime(path, (now := next(clock), now))
        ingest(home, lake, parse_settings(""), "production", "run")

    return put


@pytest.mark.parametrize("order", ["bc", "cb"])
def test_withdrawals_in_any_order_bring_back_values_whose_file_is_gone(home, lake, drop, order):
    drop(a=hourly(1, 2, 3, 4))
    (home.inbox("production") / "a.csv").unlink()
    drop(b=hourly(20, 30, first=1))
    drop(c=hourly(300, 400, 500, first=2))
    withdraw(home, lake, f"{order[0]}.csv")
    drop()
    assert values(lake) == {"b": [1, 2, 300, 400, 500], "c": [1, 20, 30, 4]}[order[0]]
    withdraw(home, lake, f"inbox/production/{order[1]}.csv")
    drop(copy=hourly(20, 30, first=1))
    assert values(lake) == [1, 2, 3, 4]
    with pytest.raises(WindbidError, match="withdrawn already"):
        withdraw(home, lake, "b.csv")


def test_a_withdrawal_undoes_an_overwrite_and_ends_when_the_file_has_left(home, lake, drop):
    drop(a=hourly(1, 2, 3))
    drop(a=hourly(1, 9, 9))
    withdraw(home, lake, "a.csv")
    drop()
    assert values(lake) == [1, 2, 3]
    (home.inbox("production") / "a.csv").unlink()
    drop()
    drop(a=hourly(1, 9, 9))
    assert values(lake) == [1, 9, 9]


def test_a_version_goes_by_its_name_or_date_and_upkeep_keeps_it(lake, drop):
    drop(a=hourly(1, 2))
    version = name_version(lake, "it's March")
    drop(a=hourly(3, 4))
    drop(a=hourly(5, 6))
    tidy(lake, 0)

    def at(version):
        return archive.query(lake.folder, "SELECT sum(value) FROM production", version)[0][
            0
        ].as_py()

    assert (at("it's March"), at(str(version)), at(str(today()))) == (3, 3, 11)
    assert len(archive.history(lake.folder, "production")) == 2
    for name, cause in (("it's March", "already"), ("2024-03-31", "a number or a date")):
        with pytest.raises(WindbidError, match=cause):
            name_version(lake, name)
    for wrong, cause in (("2020-01-01", "not of delivery"), ("its March", "it's March")):
        with pytest.raises(WindbidError, match=cause):
            at(wrong)


def test_a_difference_is_paired_by_key_and_names_its_file(lake, drop):
    drop(a=hourly(1, 2))
    drop(b=hourly(2.5, 7, first=1))
    versions = archive.compared_versions(lake.folder, "production", None, None)
    rows = archive.diff(lake.folder, "production").to_pandas()
    changed = "value 2 > 2.5; file a.csv > b.csv"
    assert differences.changed_columns(rows, "production").tolist() == [changed, changed, ""]
    causes = differences.causes(lake.folder, "production", rows, *versions)
    assert list(causes) == ["Files: inbox/production/b.csv"]


def test_the_homes_files_are_kept_by_content_without_secrets(
    home, lake, tmp_path_factory, monkeypatch
):
    monkeypatch.setenv("ENTSOE_TOKEN", "a-long-secret")
    curve, layout = write_plain_farm(elsewhere := tmp_path_factory.mktemp("elsewhere"))
    (home.path / "own.py").write_text("TOKEN = 'a-long-secret'")
    home.settings_file.write_text(
        '# the password is swordfish\nlive = true\nstrategies.own.kind = "own.py"\n'
        '[portfolios.p]\nmarket = "gb"\nstrategies = ["own"]\nsites.s.capacity_mw = 18\n'
        f'sites.s.wakes = {{ farm = "{curve}", layout = "{layout}" }}'
    )
    keep_files(home, lake, home.settings(), "run")
    version = lake.version("home_files")
    keep_files(home, lake, home.settings(), "run")
    assert lake.version("home_files") == version
    assert not re.search(b"swordfish|a-long-secret", b"".join(lake.read("home_files")["content"]))
    restore_files(lake, again := Home(tmp_path_factory.mktemp("again")))
    settings = again.settings()
    kept = again.path / settings.portfolios["p"].sites["s"].wakes.layout
    assert not kept.is_relative_to(elsewhere)
    assert (kept.read_bytes(), settings.live) == (layout.read_bytes(), False)


def test_a_table_is_exported_for_a_range_and_read_by_the_recipe_in_the_docs(
    home, lake, drop, monkeypatch
):
    monkeypatch.chdir(home.path)
    drop(a=hourly(1, 2) + "2020-01-02T00:00Z,4\n2020-01-02T01:00Z,8\n")
    days, formats = (date(2020, 1, 2), None), ("parquet", "csv", "xlsx")
    csv, _, xlsx = export_table(lake, "production", days, {}, formats, home.out / "tables")
    for rows in (pd.read_csv(csv), pd.read_excel(xlsx, engine="calamine")):
        assert rows["value"].tolist() == [4, 8]
    page = (Path(__file__).parents[2] / "docs/versions.md").read_text()
    (recipe,) = re.findall(r"```sql\n(.*?)```", page, re.DOTALL)
    recipe = recipe.replace("my-home", ".").replace("settlements", "production")
    with closing(duckdb.connect()) as colleague:
        colleague.execute(recipe)
        assert colleague.execute("SELECT sum(value) FROM production").fetchall() == [(12,)]
    with pytest.raises(WindbidError, match="no strategy"):
        export_table(lake, "production", days, {"strategy": "x"}, formats, home.out)


def test_nightly_upkeep_leaves_a_reader_its_files(lake, drop):
    for n in range(4):
        drop(**{f"part{n}": hourly(n, n, first=2 * n)})
    files = list((lake.folder / "data").rglob("*.parquet"))
    for file in files:
        os.utime(file, (1e9, 1e9))
    tidy(lake, grace=READERS_GRACE)
    assert all(each.exists() for each in files)
    assert values(lake) == np.arange(4).repeat(2).tolist()
    tidy(lake)
    assert not all(each.exists() for each in files)


def test_old_routine_runs_are_forgotten_but_for_backfills_and_one_settlement_a_week(home):
    home.settings_file.write_text("")
    sunday = date(2026, 2, 8)

    def settling(last):
        return range_tags(last - timedelta(6), last) | {KEEP_BIDS: "true"}

    runs = [
        ("rebid", {}),
        ("trade", {}),
        *(("settle", settling(sunday + timedelta(n))) for n in (0, 1)),
    ]
    with dagster_instance(home) as instance:
        ids = [
            dg.GraphDefinition(name).to_job(tags=tags).execute_in_process(instance=instance).run_id
            for name, tags in runs
        ]
    with dagster_instance(home) as instance:
        assert (forget_old_runs(home, instance, 1), forget_old_runs(home, instance, 0)) == (0, 2)
        assert set(instance.get_run_ids()) == {ids[1], ids[2]}
    assert [any(home.dagster.rglob(f"{each}*")) for each in ids] == [False, True, True, False]


def test_the_private_parts_of_dagster_are_as_windbid_uses_them():
    from dagster._core.definitions.reconstruct import ReconstructableRepository
    from dagster._core.storage.event_log.sqlite.sqlite_event_log import SqliteEventLogStorage
    from dagster._grpc.types import ExecuteRunArgs
    from dagster._serdes import unpack_value
    from dagster_postgres import PostgresEventLogStorage

    used = {
        SqliteEventLogStorage.__init__: "self base_dir inst_data",
        SqliteEventLogStorage.run_connection: "self run_id",
        SqliteEventLogStorage.index_connection: "self",
        SqliteEventLogStorage.conn_string_for_shard: "self shard_name",
        SqliteEventLogStorage.path_for_shard: "self run_id",
        SqliteEventLogStorage._event_to_row: "self event",
        SqliteEventLogStorage.store_asset_event: "self event event_id",
        SqliteEventLogStorage.store_asset_event_tags: "self events event_ids",
        PostgresEventLogStorage.optimize_for_webserver: "self statement_timeout pool_recycle max_overflow",
        ReconstructableRepository.for_module: "module fn_name",
        ReconstructableRepository.get_reconstructable_job: "self name",
        unpack_value: "val as_type",
    }
    advice = "has changed in this Dagster; see resources/runs/event_log.py and pipelines/cluster/"
    for function, names in used.items():
        found = list(inspect.signature(function).parameters)[: len(names.split())]
        assert found == names.split(), f"{function.__qualname__} {advice}"
    assert "run_id" in ExecuteRunArgs._fields, f"ExecuteRunArgs {advice}"
    opening = inspect.getsource(SqliteEventLogStorage.store_event)
    for way in ("run_connection", "index_connection"):
        assert f"self.{way}(" in opening, f"SqliteEventLogStorage.store_event {advice}"
    assert "self._engine =" in inspect.getsource(PostgresEventLogStorage), f"_engine {advice}"
    imported = {
        line
        for folder in ("resources", "assets", "pipelines")
        for file in (Path(__file__).parents[2] / folder).rglob("*.py")
        for line in re.findall(r"from dagster\._.* import (\w+)", file.read_text())
    }
    known = {"ReconstructableRepository", "SqliteEventLogStorage", "ExecuteRunArgs", "unpack_value"}
    assert imported == {*known, "SqlEventLogStorageTable"}, (
        "add the new private import to this test"
    )
