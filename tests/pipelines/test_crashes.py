"""Backfills that are killed, run out of room or run twice at once, beside one left in peace."""

import resource
import subprocess
import sys
from contextlib import closing

import dagster as dg
import pytest

from pipelines.cli.running import run_days
from pipelines.graph.instance import dagster_instance
from resources.lake.catalog import Catalog
from resources.lake.store import Lake
from resources.lake.upkeep import tidy
from resources.runs.presence import fail_if_lost
from tests.support.browser import eventually
from tests.support.homes import FIRST, LAST, contents, small_home

pytestmark = [pytest.mark.slow, pytest.mark.drill, pytest.mark.xdist_group("crashes")]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    home = small_home(tmp_path_factory.mktemp("unbroken"))
    assert run_days(home, FIRST, LAST).errors == []
    return contents(home)


def start(home, **options):
    arguments = "run", "--home", home.path, "--from", FIRST, "--to", LAST
    # Without -B, a limit on the size of files would leave torn bytecode behind.
    command = [sys.executable, "-B", "-m", "pipelines", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


def test_a_killed_run_is_told_from_a_living_one_and_resumes(unbroken, tmp_path):
    home = small_home(tmp_path)
    process = start(home)
    eventually(lambda: list(home.lake.glob("data/main/forecast_quantiles/*")))
    with dagster_instance(home) as instance:
        (run,) = instance.get_runs(dg.RunsFilter(job_name="trade"))
        assert not fail_if_lost(home, instance, run)
        process.kill()
        process.communicate()
        assert fail_if_lost(home, instance, run)
        assert instance.get_run_by_id(run.run_id).is_failure
    assert contents(home) != unbroken
    assert run_days(home, FIRST, LAST).errors == []
    assert contents(home) == unbroken


def test_a_write_that_finds_no_room_is_named_and_leaves_whole_tables(unbroken, tmp_path):
    """A limit on the size of files stands in for the full disk of `benchmarks.crashes`."""
    home = small_home(tmp_path)
    for most in (2_000, 150_000, 900_000):
        limit = lambda most=most: resource.setrlimit(resource.RLIMIT_FSIZE, (most, most))  # noqa: E731
        _, message = (process := start(home, preexec_fn=limit)).communicate()
        assert process.returncode == 1
        assert "error: " in message
        assert "Traceback" not in message
    assert run_days(home, FIRST, LAST).errors == []
    with closing(Lake(home.lake)) as lake:
        tidy(lake)
    assert contents(home) == unbroken


def test_two_runs_at_once_beside_a_reader_in_mid_query(unbroken, tmp_path):
    home = small_home(tmp_path)
    Lake(home.lake).close()
    with closing(Catalog.of(home.lake).attach(read_only=True)) as reader:
        reader.begin()
        count = "SELECT count(*) FROM settlements"
        assert reader.execute(count).fetchall() == [(0,)]
        for process in [start(home), start(home)]:
            _, message = process.communicate()
            assert process.returncode == 0, message
        assert reader.execute(count).fetchall() == [(0,)]
        reader.rollback()
        assert reader.execute(count).fetchall() == [(unbroken["settlements"][0],)]
    assert contents(home) == unbroken
