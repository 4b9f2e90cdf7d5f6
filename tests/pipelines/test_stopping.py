"""The commands that stay up stop with all their children, however they were started."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import dagster as dg
import psutil
import pytest

from pipelines.graph.instance import dagster_instance, open_lake
from tests.support.browser import deaf, eventually, lives, served, stop
from tests.support.homes import FIRST, LAST, launch_backfill, small_home

SUPERVISOR = """
import os, sys
from pipelines.cli import supervising
supervising.GRACE_S = float(sys.argv[1])
supervising.heed_signals()
sys.exit(supervising.supervise([sys.executable, "-c", *sys.argv[2:]], ".", os.environ))
"""
PARENT = """
import subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]])
"""
TIDY = """
import os, signal, time
signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGINT))  # as Dagster does
try:
    print(os.getpid(), flush=True)
    time.sleep(600)
except KeyboardInterrupt:
    time.sleep(0.3)
    print("tidied")
"""
STUBBORN = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)" + TIDY


@contextmanager
def supervised(child, grace_s=600):
    """Gives the supervisor and its grandchild."""
    command = [sys.executable, "-c", SUPERVISOR, str(grace_s), PARENT, child]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=deaf) as process:
        try:
            yield process, psutil.Process(int(process.stdout.readline()))
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_grandchild_gets_time_to_tidy_up(number):
    with supervised(TIDY) as (process, _):
        stop(process, number)
        assert process.stdout.read() == "tidied\n"


def test_one_that_does_not_stop_is_killed():
    with supervised(STUBBORN, grace_s=0.2) as (process, _):
        stop(process, signal.SIGTERM)


def test_none_outlives_a_killed_command():
    with supervised(STUBBORN) as (process, grandchild):
        eventually(lambda: len(psutil.Process(process.pid).children()) == 2)
        process.kill()
        eventually(lambda: not lives(grandchild), 30)


def test_none_outlives_a_program_that_dies_and_the_status_says_so():
    with supervised(TIDY) as (process, grandchild):
        grandchild.parent().kill()
        assert process.wait(30) == 128 + signal.SIGKILL
        assert not lives(grandchild)


@pytest.mark.slow
@pytest.mark.drill
def test_the_ui_stops_with_a_run_under_way(tmp_path):
    home = small_home(tmp_path)
    open_lake(home).close()
    with dagster_instance(home) as instance:
        with served(home, stop_with=signal.SIGTERM) as url:
            started = dg.RunsFilter(
                tags={"dagster/backfill": launch_backfill(url, FIRST, LAST)},
                statuses=[dg.DagsterRunStatus.STARTED],
            )
            (run,) = eventually(lambda: instance.get_runs(started))
        assert instance.get_run_by_id(run.run_id).is_finished
    assert "Killing" not in (home.path / "ui.log").read_text()
