"""A home's graph with assets and checks that do nothing: what Dagster itself costs.

`python -m benchmarks.empty_graph HOME FIRST LAST WORKERS`
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dagster as dg

from pipelines.graph.build import build_definitions
from pipelines.graph.instance import dagster_instance
from pipelines.graph.jobs import QUIET
from pipelines.process import tune_process
from resources.home import Home
from resources.runs.tags import chunks, range_tags
from windbid.days import days_between


def emptied(real: dg.AssetsDefinition) -> dg.AssetsDefinition:
    if not real.keys:

        @dg.multi_asset_check(name=real.op.name, specs=list(real.check_specs), can_subset=True)
        def check(context: dg.AssetCheckExecutionContext) -> Iterator[dg.AssetCheckResult]:
            for key in context.selected_asset_check_keys:
                yield dg.AssetCheckResult(passed=True, asset_key=key.asset_key, check_name=key.name)

        return check

    @dg.asset(
        key=real.key,
        deps=real.dependency_keys,
        partitions_def=real.partitions_def,
        backfill_policy=real.backfill_policy,
    )
    def nothing() -> None: ...

    return nothing


def run_empty(home: Home, plan: Sequence[tuple[str, list[date]]]) -> None:
    real: Any = build_definitions(home)
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        assets = [emptied(each) for each in (*real.assets, *real.asset_checks)]
    planned = {job for job, _ in plan}
    empty = dg.Definitions(assets=assets, jobs=[each for each in real.jobs if each.name in planned])
    with dagster_instance(home) as instance:
        for job, days in plan:
            tags = range_tags(days[0], days[-1]) if days else {}
            empty.resolve_job_def(job).execute_in_process(QUIET, instance, tags=tags)


def main(home: Home, first: date, last: date, workers: int) -> None:
    """The same runs, processes, steps, partitions and event log as `windbid run`."""
    tune_process()
    runs = chunks(days_between(first, last), workers, home.settings())
    parts = [("trade", days) for days in runs]
    if workers == 1:
        run_empty(home, [("ingest", []), *parts, ("evaluate", [])])
        return
    run_empty(home, [("ingest", [])])
    with ProcessPoolExecutor(workers, get_context("spawn"), tune_process) as pool:
        list(pool.map(partial(run_empty, home), ([part] for part in parts)))
    run_empty(home, [("evaluate", [])])


if __name__ == "__main__":
    folder, first, last, workers = sys.argv[1:]
    main(Home(Path(folder)), date.fromisoformat(first), date.fromisoformat(last), int(workers))
