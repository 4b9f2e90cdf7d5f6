"""Running a home's jobs on this machine, as runs that the UI shows."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from datetime import date
from functools import cache

import dagster as dg

from pipelines.graph.build import build_graph
from pipelines.graph.instance import dagster_instance
from pipelines.process import free_memory
from resources.home import Home
from resources.lake.store import Lake
from resources.runs.failures import was_interrupted
from resources.runs.tags import ONLY_DUE, range_tags

Progress = Callable[[str, float], None]
"""Is told what has just finished, and the share of the whole that is done."""
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
BY_COMMAND = {"dagster/max_retries": "0"}
"""The daemon leaves these runs to the command that started them."""


class Runner:
    """Runs jobs in this process, and counts their steps. Each opens what it is not given."""

    def __init__(
        self,
        home: Home,
        progress: Progress = lambda *_: None,
        lake: Lake | None = None,
        instance: dg.DagsterInstance | None = None,
    ) -> None:
        self.home, self.done, self.steps = home, 0, 1
        self._instance = instance

        @dg.success_hook
        def report_progress(context: dg.HookContext) -> None:
            free_memory()
            self.done += 1
            progress(context.op.name, self.done / self.steps)

        definitions = build_graph(
            home, [report_progress], lambda step: progress(step, self.done / self.steps), lake
        )
        self.job = cache(definitions.resolve_job_def)

    def size(self, job: str) -> int:
        return len(self.job(job).graph.nodes)

    def tables(self, job: str) -> list[str]:
        return [key.path[-1] for key in self.job(job).asset_layer.selected_asset_keys]

    def run(
        self, job: str, days: Sequence[date] = (), due: Sequence[str] | None = None
    ) -> list[str]:
        """Returns what failed. Given the tables that are `due`, it computes only what has changed in them."""
        free_memory(between_runs=True)
        tags = command_tags(days, only_due=due is not None)
        selection = None if due is None else [dg.AssetKey(table) for table in due]
        given = self._instance
        with nullcontext(given) if given else dagster_instance(self.home) as instance:
            result = self.job(job).execute_in_process(
                QUIET, instance, raise_on_error=False, tags=tags, asset_selection=selection
            )
        if was_interrupted(result.all_events):
            raise KeyboardInterrupt
        unexplained = [] if result.success else [f"run {result.run_id} failed; see it in the UI"]
        return failures(result.all_events, result.run_id) or unexplained


def command_tags(days: Sequence[date], *, only_due: bool) -> dict[str, str]:
    tags = BY_COMMAND | (range_tags(days[0], days[-1]) if days else {})
    return tags | ({ONLY_DUE: "true"} if only_due else {})


def failures(events: Sequence[dg.DagsterEvent], run_id: str) -> list[str]:
    """The blocking checks and the steps that failed, in words for the user."""
    found = []
    for event in events:
        check = event.event_specific_data
        if isinstance(check, dg.AssetCheckEvaluation):
            if (
                check.blocking
                and not check.passed
                and check.severity == dg.AssetCheckSeverity.ERROR
            ):
                found.append(f"{check.asset_key.path[-1]}: {check.description}")
        elif event.is_step_failure:
            failure = event.step_failure_data
            if failure.user_failure_data and failure.user_failure_data.description:
                found.append(failure.user_failure_data.description)
            elif failure.error and failure.error.cls_name != "DagsterAssetCheckFailedError":
                cause = (failure.error.cause or failure.error).message.strip()
                found.append(f"{event.step_key} failed: {cause} (run {run_id} in the UI has more)")
    return found
