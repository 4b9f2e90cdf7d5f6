"""Running the graph for some days from the command line, as runs that the UI shows."""

import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from datetime import date, timedelta
from functools import partial

import duckdb
from sqlalchemy.exc import SQLAlchemyError

from pipelines.cli.outcome import Outcome, outcome_of
from pipelines.graph.instance import dagster_instance, open_lake
from pipelines.graph.jobs import Progress, Runner
from pipelines.graph.workers import Workers
from pipelines.output import say
from resources.home import Home
from resources.lake.aggregates import days_without_input
from resources.lake.store import Lake, code_version
from resources.machine import default_workers
from resources.runs.staleness import stale_days
from resources.runs.tags import chunks
from resources.runs.up_to_date import Due, unfinished
from windbid.days import days_between, today
from windbid.errors import WindbidError
from windbid.settings.home import Settings


def run_days(
    home: Home,
    first: date,
    last: date,
    progress: Progress = lambda *_: None,
    *,
    force: bool = False,
    workers: int | None = None,
    only_stale: bool = False,
    lake: Lake | None = None,
) -> Outcome:
    """Ingest, trade the days that are not up to date in bounded runs, and evaluate.

    A bad day stops no other. A `lake` that is given comes from `lake_to_run`.
    """
    settings = home.settings()
    with (
        nullcontext(lake) if lake else lake_to_run(home, first, last) as lake,
        closing(Workers(home, workers or _usual_workers(settings))) as pool,
        dagster_instance(home) as instance,
    ):
        days = days_between(first, last)
        if not (settings.cluster or only_stale):
            _start_early(pool, lake, settings, days, force=force)
        runner = Runner(home, progress, lake, instance)
        around = runner.size("ingest") + runner.size("evaluate")
        runner.steps = around + len(chunks(days, 1, settings)) * runner.size("trade")
        if failures := runner.run("ingest"):
            return Outcome(errors=failures)
        stale = {day for each in stale_days(lake, settings) for day in each.days}
        if only_stale:
            if not (days := sorted(stale.intersection(days))):
                return Outcome(_evaluate(lake, runner, force=force), ["No day is stale."])
            first, last = days[0], days[-1]
        for line in days_without_input(lake, settings, days):
            say(f"warning: {line}")
        due = Due(set(days)) if force else unfinished(lake, settings, days)
        due.whole |= stale.intersection(days) - due.partly
        trade = partial(_trade_days, runner, pool, progress, is_local=workers == 1)
        failures += trade(due)
        # What a followed farm held back is read from its bids, which may only now have been made.
        if due.whole | due.partly and any(p.follows_on(last) for p in settings.portfolios.values()):
            before = lake.version("available_power")
            failures += runner.run("ingest")
            if lake.version("available_power") != before:
                failures += trade(unfinished(lake, settings, days))
        pool.close()
        failures += _evaluate(lake, runner, force=force)
        outcome = outcome_of(home, lake, first, last, runner.tables("ingest"), failures)
    if skipped := len(days) - len(due.whole | due.partly):
        outcome.notes.append(
            f"{skipped} of the {len(days)} days were up to date; --force runs them again."
        )
    if due.partly:
        changed = ", ".join(sorted({label for _, label in due.strategies}))
        outcome.notes.append(f"On {len(due.partly)} days only what had changed was run: {changed}.")
    return outcome


@contextmanager
def lake_to_run(home: Home, first: date, last: date) -> Iterator[Lake]:
    """The lake, if these days can be run. A full disk or a lost server outside any step gets plain words."""
    _check_request(home, first, last)
    try:
        with closing(open_lake(home)) as lake:
            yield lake
    except BrokenPipeError:
        raise
    except (OSError, duckdb.Error, sqlite3.Error, SQLAlchemyError) as error:
        cause = str(getattr(error, "orig", error)).strip().split("\n")[0]
        free_mb = shutil.disk_usage(home.path).free / 1e6
        raise WindbidError(
            f"storage failed: {cause}. {home.path} has {free_mb:,.0f} MB free. "
            "No table is half written; mend this, and run the command again to resume"
        ) from None


def _usual_workers(settings: Settings) -> int:
    cluster = settings.cluster
    return cluster.workers if cluster else default_workers(len(settings.portfolios))


def _start_early(
    pool: Workers, lake: Lake, settings: Settings, days: list[date], *, force: bool
) -> None:
    """Start the workers while the input is read, if days are due for them whatever it brings."""
    if pool.at_once > 1 and len(chunks(days, pool.at_once, settings)) > 1:
        due = Due(set(days)) if force else unfinished(lake, settings, days)
        if (parts := len(chunks(sorted(due.whole | due.partly), pool.at_once, settings))) > 1:
            pool.start(parts)


def _trade_days(
    runner: Runner, pool: Workers, progress: Progress, due: Due, *, is_local: bool
) -> list[str]:
    """Trade what is due, and return what failed."""
    settings = runner.home.settings()
    workers = 1 if settings.cluster else pool.at_once
    whole, partly = (chunks(sorted(each), workers, settings) for each in (due.whole, due.partly))
    touched = [table for table in runner.tables("trade") if due.partly <= due.days_of(table)]
    runner.steps = (
        runner.done + len(whole + partly) * runner.size("trade") + runner.size("evaluate")
    )
    return [
        failure
        for parts, tables in ((whole, None), (partly, touched))
        for found in _trade(runner, parts, tables, pool, progress, is_local=is_local)
        for failure in found
    ]


def _trade(
    runner: Runner,
    parts: list[list[date]],
    due: Sequence[str] | None,
    pool: Workers,
    progress: Progress,
    *,
    is_local: bool,
) -> Iterator[list[str]]:
    """What failed in each part. A single part, such as tomorrow, needs no worker."""
    home, cluster = runner.home, runner.home.settings().cluster
    if len(parts) < 2 or is_local or (pool.at_once == 1 and not cluster):
        for days in parts:
            done = runner.done + runner.size("trade")  # though only some steps may be due
            yield runner.run("trade", days, due)
            runner.done = done
        return
    if cluster:
        from pipelines.cluster.dispatch import on_workers

        ends = on_workers(home, runner.job("trade"), parts, pool.at_once, only_due=due is not None)
    else:
        ends = pool.trade(parts, due)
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
