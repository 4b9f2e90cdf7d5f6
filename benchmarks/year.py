"""The `dk1` example's year, beside the same graph with assets and checks that do nothing."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import dagster as dg

from benchmarks.measuring import DATA, in_new_process
from pipelines.examples.homes import write_home
from pipelines.graph.build import build_definitions
from pipelines.graph.instance import dagster_instance
from pipelines.graph.jobs import QUIET
from resources.home import Home
from resources.runs.tags import chunks, range_tags
from windbid.days import days_between

FIRST, LAST = date(2017, 1, 1), date(2017, 12, 31)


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


def run_empty(home: Home) -> None:
    """The same runs, steps, partitions and event log as `windbid run`."""
    real: Any = build_definitions(home)
    with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
        assets = [emptied(each) for each in (*real.assets, *real.asset_checks)]
    empty = dg.Definitions(assets=assets, jobs=real.jobs)
    plan = [
        ("ingest", []),
        *(("trade", days) for days in chunks(days_between(FIRST, LAST))),
        ("evaluate", []),
    ]
    with dagster_instance(home) as instance:
        for job, days in plan:
            tags = range_tags(days[0], days[-1]) if days else {}
            empty.resolve_job_def(job).execute_in_process(QUIET, instance, tags=tags)


def keep_plain_strategies(home: Home) -> None:
    """Leave the rules and hindsight, so that what is timed is mostly the pipeline itself."""
    text = home.settings_file.read_text()
    storage = text[text.index("[portfolios.dk1_storage]") : text.index("[markets.dk1]")]
    for part in (storage, '"secure_offer",', '"two_stage",', '"co_optimised",'):
        text = text.replace(part, "")
    home.settings_file.write_text(text)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        empty, plain, full = (Home(Path(folder, name)) for name in ("empty", "plain", "full"))
        for home in (empty, plain, full):
            write_home(home, "dk1", DATA)
        keep_plain_strategies(plain)
        run = "pipelines", "run", "--from", FIRST, "--to", LAST, "--home"
        bare_s, bare_gb, _ = in_new_process("benchmarks.year", empty.path)
        print(f"empty assets: {bare_s:.1f} s, {bare_gb:.2f} GB")
        for label, home in (("four plain strategies", plain), ("every strategy", full)):
            real_s, real_gb, ranking = in_new_process(*run, home.path)
            again_s, _, _ = in_new_process(*run, home.path)
            print(f"{label}: {real_s:.1f} s, {real_gb:.2f} GB, {real_s / bare_s:.2f} times as long")
            print(f"  unchanged: {again_s:.1f} s, {again_s / real_s:.3f} of the first run")
    print(ranking)


if __name__ == "__main__":
    run_empty(Home(Path(sys.argv[1]))) if sys.argv[1:] else main()
