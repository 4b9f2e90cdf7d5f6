"""Handing a backfill's runs to the workers from the command line, which needs no daemon."""

import time
from collections import deque
from collections.abc import Iterator
from datetime import date
from typing import Any, cast

import dagster as dg
from dagster._core.definitions.reconstruct import ReconstructableRepository

from pipelines.cluster.launcher import RedisRunLauncher
from pipelines.graph.instance import RETRIES, START_TIMEOUT_S, dagster_instance
from pipelines.graph.jobs import QUIET, command_tags, failures
from resources.home import Home
from resources.runs.failures import was_interrupted
from resources.runs.presence import fail_if_lost
from windbid.days import describe_days

POLL_S = 1


def on_workers(
    home: Home, job: dg.JobDefinition, parts: list[list[date]], at_once: int, *, only_due: bool
) -> Iterator[list[str]]:
    """What failed in each part, as it ends. A part whose worker dies or stops goes to another."""
    waiting = deque((days, 0) for days in parts)
    active: dict[str, tuple[list[date], int, float]] = {}
    with dagster_instance(home) as instance:
        launcher = cast(RedisRunLauncher, instance.run_launcher)
        try:
            while waiting or active:
                while waiting and len(active) < at_once:
                    launcher.require_worker()
                    days, tries = waiting.popleft()
                    tags = command_tags(days, only_due=only_due)
                    active[_launch(instance, job, tags)] = days, tries, time.monotonic()
                time.sleep(POLL_S)
                for run in instance.get_runs(dg.RunsFilter(run_ids=list(active))):
                    days, tries, since = active[run.run_id]
                    if not run.is_finished:
                        _fail_if_stuck(home, instance, run, time.monotonic() - since)
                        continue
                    del active[run.run_id]
                    found = _failures(instance, run)
                    if run.status == dg.DagsterRunStatus.SUCCESS or found:
                        yield found
                    elif run.status == dg.DagsterRunStatus.FAILURE and tries < RETRIES:
                        waiting.appendleft((days, tries + 1))
                    else:
                        yield [
                            f"{describe_days(days)}: run {run.run_id} did not finish; see it in the UI"
                        ]
        finally:
            for run_id in active:
                launcher.terminate(run_id)


def _launch(instance: dg.DagsterInstance, job: dg.JobDefinition, tags: dict[str, str]) -> str:
    code = ReconstructableRepository.for_module("pipelines.definitions", "defs")
    run = instance.create_run_for_job(
        job,
        run_config=QUIET,
        tags=tags,
        job_code_origin=code.get_reconstructable_job(job.name).get_python_origin(),
    )
    return instance.launch_run(run.run_id, cast(Any, None)).run_id


def _fail_if_stuck(
    home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun, age_s: float
) -> None:
    lost = fail_if_lost(home, instance, run)
    if not lost and run.status == dg.DagsterRunStatus.STARTING and age_s > START_TIMEOUT_S:
        instance.report_run_failed(run, "No worker took this run.")


def _failures(instance: dg.DagsterInstance, run: dg.DagsterRun) -> list[str]:
    """None if its worker was stopped, which is no fault of the run."""
    kinds = {dg.DagsterEventType.STEP_FAILURE, dg.DagsterEventType.ASSET_CHECK_EVALUATION}
    events = [each.get_dagster_event() for each in instance.all_logs(run.run_id, kinds)]
    return [] if was_interrupted(events) else failures(events, run.run_id)
