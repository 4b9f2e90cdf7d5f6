"""Telling a run that is at work from one whose process has died, by a lock that only the living hold."""

from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from resources.home import Home
from resources.lake.catalog import Catalog
from resources.lake.locks import RUNS, LocalLock

HELD = "windbid/held"
"""The run's own id while it holds its lock. A retry inherits the tag, but has another id."""


def _claims_lock(instance: dg.DagsterInstance, run_id: str) -> bool:
    run = instance.get_run_by_id(run_id)
    return run is not None and not run.is_finished and run.tags.get(HELD) == run_id


@contextmanager
def present(home: Home, instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    if _claims_lock(instance, run_id):  # a worker takes it before the run has even loaded
        yield
        return
    with Catalog.of(home.lake).lock(RUNS + run_id):
        # Every step can be repeated, and a retry of only some would not mark its days as finished.
        instance.add_run_tags(run_id, {HELD: run_id, "dagster/retry_strategy": "ALL_STEPS"})
        try:
            yield
        finally:
            instance.add_run_tags(run_id, {HELD: "released"})
    LocalLock(home.lake, RUNS + run_id).remove_files()


def fail_if_lost(home: Home, instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    """Dagster would show it as running for ever, and count it against the limit on runs."""
    if run.tags.get(HELD) != run.run_id or Catalog.of(home.lake).lock(RUNS + run.run_id).is_held():
        return False
    # A run that ends in good order drops its claim before its lock, so look at the claim again.
    if lost := _claims_lock(instance, run.run_id):
        instance.report_run_failed(run, "The process of this run has died.")
        LocalLock(home.lake, RUNS + run.run_id).remove_files()
    return lost
