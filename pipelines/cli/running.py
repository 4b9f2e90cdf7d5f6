"""Running the graph for some days from the command line, as runs that the UI shows."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, timedelta

import duckdb
from sqlalchemy.exc import SQLAlchemyError

from pipelines.cli.outcome import Outcome, outcome_of
from pipelines.graph.instance import open_lake
from pipelines.graph.jobs import Progress, Runner, in_processes
from resources.home import Home
from resources.lake.store import Lake, code_version
from resources.runs.tags import chunks
from resources.runs.up_to_date import unfinished
from windbid.days import days_between, today
from windbid.errors import WindbidError


def run_days(
    home: Home,
    first: date,
    last: date,
    progress: Progress = lambda *_: None,
    *,
    force: bool = False,
    workers: int | None = None,
) -> Outcome:
    """Ingest, trade the days that are not up to date in bounded runs, and evaluate.

    A bad day stops no other.
    """
    _check_request(home, first, last)
    with _storage_faults(home), closing(open_lake(home)) as lake:
        runner, days = Runner(home, progress), days_between(first, last)
        around = runner.size("ingest") + runner.size("evaluate")
        runner.steps = around + len(chunks(days)) * runner.size("trade")
        if failures := runner.run("ingest"):
            return Outcome(errors=failures)
        due = days if force else unfinished(lake, home.settings(), days)
        runner.steps = around + len(chunks(due)) * runner.size("trade")
        for found in _trade(runner, chunks(due), workers, progress):
            failures += found
        failures += _evaluate(lake, runner, force=force)
        outcome = outcome_of(home, lake, first, last, runner.tables("ingest"), failures)
    if skipped := len(days) - len(due):
        outcome.notes.append(
            f"{skipped} of the {len(days)} days were up to date; --force runs them again."
        )
    return outcome


@contextmanager
def _storage_faults(home: Home) -> Iterator[None]:
    """A full disk or a lost server, met outside any step, such as by Dagster's own log."""
    try:
        yield
    except (OSError, duckdb.Error, sqlite3.Error, SQLAlchemyError) as error:
        cause = str(getattr(error, "orig", error)).strip().split("\n")[0]
        free_mb = shutil.disk_usage(home.path).free / 1e6
        raise WindbidError(
            f"storage failed: {cause}. {home.path} has {free_mb:,.0f} MB free. "
            "No table is half written; mend this, and run the command again to resume"
        ) from None


def _trade(
    runner: Runner, parts: list[list[date]], workers: int | None, progress: Progress
) -> Iterator[list[str]]:
    """What failed in each part. A single part, such as tomorrow, needs no worker."""
    home, cluster = runner.home, runner.home.settings().cluster
    at_once = workers or (cluster.workers if cluster else 1)
    if len(parts) < 2 or workers == 1 or not (workers or cluster):
        yield from (runner.run("trade", days) for days in parts)
        return
    if cluster:
        from pipelines.cluster.dispatch import on_workers

        ends = on_workers(home, runner.job("trade"), parts, at_once)
    else:
        ends = in_processes(home, "trade", parts, at_once)
    for found in ends:
        runner.done += runner.size("trade")
        progress("trade", runner.done / runner.steps)
        yield found


def _evaluate(lake: Lake, runner: Runner, *, force: bool) -> list[str]:
    """Sum up, unless the code, the settings, the tables and the report are as the last time left them."""
    home = runner.home
    state = code_version(), home.settings().digest(), lake.last_change(runner.tables("evaluate"))

    def stamp() -> str:
        return repr((state, home.report.exists() and home.report.stat().st_mtime_ns))

    if not force and lake.stamp("evaluate") == stamp():
        return []
    if not (failures := runner.run("evaluate")):
        lake.set_stamp("evaluate", stamp())
    return failures


def _check_request(home: Home, first: date, last: date) -> None:
    settings, tomorrow = home.settings(), today() + timedelta(days=1)
    if last < first:
        raise WindbidError(f"--to {last} is before --from {first}")
    if last > tomorrow:
        raise WindbidError(
            f"{last} is after tomorrow, {tomorrow}, the last day that can be bid for"
        )
    if first < settings.first_day:
        raise WindbidError(f"{first} is before first_day = {settings.first_day} in windbid.toml")
