"""Turning a plain function into an asset: its parameters name the tables that it reads."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import dagster as dg
import pandas as pd

from assets.metadata import PREVIEW_ROWS, column_schema, describe_partitions, preview
from assets.run import RESOURCES, Run, run_of
from resources.lake.lineage import Lineage
from resources.lake.made_from import MadeFrom, standing_version
from resources.lake.store import Provenance, code_version
from resources.runs.failures import plain_failures
from resources.runs.io_manager import Batch
from resources.runs.tags import DAYS_PER_RUN, KEEP_BIDS
from resources.runs.up_to_date import unfinished
from windbid.problems import Problem, describe_problems, stored_problems
from windbid.settings.home import Settings
from windbid.steps.rows import DailyRows

TRACED = "bids", "settlements"
"""The assets whose partitions list their files. `windbid trace` does so for any."""
Recipe = Callable[[dg.PartitionsDefinition], dg.AssetsDefinition]
"""An asset, given the partitions, which depend on the home's settings."""


def given_tables(compute: Callable[..., Any]) -> list[str]:
    return [name for name in inspect.signature(compute).parameters if name != "run"]


def _definition(compute: Callable[..., Any], group: str, deps: Sequence[str]) -> dict[str, Any]:
    return {
        "name": compute.__name__,
        "description": inspect.getdoc(compute),
        "group_name": group,
        "kinds": {"duckdb"},
        "deps": list(deps),
        "metadata": column_schema(compute.__name__),
    }


def _provenance(context: dg.AssetExecutionContext, run: Run, inputs: Sequence[str]) -> Provenance:
    versions = {table: run.lake.versions_read.get(table) for table in inputs}
    return Provenance(context.run.run_id, run.settings.digest(), versions)


@dataclass(frozen=True)
class WholeTable:
    """An unpartitioned table, as a recipe for its asset."""

    compute: Callable[..., pd.DataFrame]
    group: str
    reads: Sequence[str]
    is_pure: Callable[[Settings], bool] = lambda _: False
    """Whether the table follows from its inputs, the settings and the date alone."""

    @property
    def name(self) -> str:
        return self.compute.__name__

    def __call__(self, _: dg.PartitionsDefinition) -> dg.AssetsDefinition:
        def body(context: dg.AssetExecutionContext, **tables: pd.DataFrame) -> dg.Output[Batch]:
            run, inputs = run_of(context), [*tables, *self.reads]
            state = _input_state(run, inputs) if self.is_pure(run.settings) else None
            if version := state and standing_version(run.lake, self.name, state):
                rows = run.lake.first_rows(self.name, PREVIEW_ROWS)
                batch = Batch(rows, run.provenance, days=[])
            else:
                with plain_failures():
                    rows = self.compute(run=run, **tables)
                # Equal rows get an equal version, so the UI does not call later assets out of date.
                version = _digest(rows)
                is_sound = len(rows) and not run.has_errors(self.name)
                made_from = MadeFrom(state, version) if state and is_sound else None
                batch = Batch(rows, _provenance(context, run, inputs), made_from=made_from)
            metadata = {"preview": preview(self.name, rows)}
            with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
                return dg.Output(batch, metadata=metadata, data_version=dg.DataVersion(version))

        ins = {name: dg.AssetIn() for name in given_tables(self.compute)}
        definition = _definition(self.compute, self.group, self.reads)
        asset: dg.AssetsDefinition = dg.asset(
            ins=ins, required_resource_keys=RESOURCES, **definition
        )(body)
        return asset


def _input_state(run: Run, inputs: Sequence[str]) -> str:
    """A run that settles announces more problems than one that bids, so each has its own state."""
    files = run.lake.files([*inputs, "input_files", "home_files"])
    return repr((code_version(), run.settings.digest(), run.today, KEEP_BIDS in run.tags, files))


def _digest(rows: pd.DataFrame) -> str:
    return str(pd.util.hash_pandas_object(rows, index=False).sum() if len(rows) else 0)


def table_asset(
    group: str,
    reads: Sequence[str] = (),
    is_pure: Callable[[Settings], bool] = lambda _: False,
) -> Callable[[Callable[..., pd.DataFrame]], WholeTable]:
    """`reads` are tables that it queries itself, through `run.lake`.

    A table that `is_pure` is not computed again on the same day until an input or a setting changes.
    """
    return lambda compute: WholeTable(compute, group, reads, is_pure)


@dataclass(frozen=True)
class DailyTable:
    """A table partitioned by delivery day, as a recipe for its asset."""

    compute: Callable[..., DailyRows]
    group: str
    reads: Sequence[str]
    optional: bool
    derived_from: "DailyTable | None"

    @property
    def name(self) -> str:
        return self.compute.__name__

    def __call__(
        self, partitions: dg.PartitionsDefinition, days_per_run: int = DAYS_PER_RUN
    ) -> dg.AssetsDefinition:
        def body(
            context: dg.AssetExecutionContext, **tables: pd.DataFrame
        ) -> Iterator[dg.Output[Batch]]:
            if self.derived_from:
                self.derived_from.refresh(context)
            if batch := self._batch(context, tables, describes=True):
                yield dg.Output(batch)

        ins = {table: dg.AssetIn(metadata={"by_day": True}) for table in given_tables(self.compute)}
        asset: dg.AssetsDefinition = dg.asset(
            ins=ins,
            partitions_def=partitions,
            backfill_policy=dg.BackfillPolicy.multi_run(days_per_run),
            output_required=False,
            required_resource_keys={*RESOURCES, "days"},
            **_definition(self.compute, self.group, self.reads),
        )(body)
        return asset

    def refresh(self, context: dg.AssetExecutionContext) -> None:
        """Bring the table up to date, once, in a run that has only assets which are derived from it."""
        run, refreshed = run_of(context), context.resources.days.refreshed
        if self.name in {*run.assets, *refreshed}:
            return
        refreshed.add(self.name)
        if not ((due := unfinished(run.lake, run.settings, run.days)).whole or due.partly):
            return
        if (batch := self._batch(context, {}, describes=False)) and batch.days:
            with plain_failures():
                scope = {"delivery_date": batch.days}
                run.lake.replace(self.name, batch.rows, batch.provenance, scope, batch.keep)
            for day in batch.days:
                context.log_event(dg.AssetMaterialization(self.name, partition=str(day)))

    def _batch(
        self, context: dg.AssetExecutionContext, tables: dict[str, pd.DataFrame], *, describes: bool
    ) -> Batch | None:
        """The rows of the days that are due. None if they all wait for their input."""
        whole, name = run_of(context), self.name
        run, result = replace(whole, days=context.resources.days.due(name)), DailyRows()
        only = context.resources.days.only(name)
        if run.days:
            run.note_inputs(self.reads)
            if run.days != whole.days:
                span = pd.to_datetime([run.days[0], run.days[-1]])
                tables = {n: t[t["delivery_date"].between(*span)] for n, t in tables.items()}
            with plain_failures():
                result = (
                    self.compute(run=run, **tables)
                    if only is None
                    else _of_some(only, self.compute, run, tables)
                )
            run.list_problems(name, result.problems, run.days)
        problems = [problem for problem in result.problems if problem.kind != "kept"]
        skipped = _rows_outside(run.days, whole, name)
        kinds = {problem.kind for problem in result.problems}
        stops = kinds and not (result.parts or len(skipped) or self.optional or "kept" in kinds)
        if stops and ("error" in kinds or kinds == {"upstream"}):
            raise dg.Failure("\n".join(describe_problems(problems)), allow_retries=False)
        if stops:
            context.log.info("\n".join(describe_problems(problems)))
            return None
        rows = result.frame()
        if describes:
            is_traced = name in TRACED and run.days
            files = (
                Lineage(run.lake, run.settings).lines(name, self.reads, run.days)
                if is_traced
                else {}
            )
            describe_partitions(context, name, rows, skipped, run.days, problems, only, files)
        left_out = [problem for problem in result.problems if problem.kind != "fallback"]
        provenance = _provenance(context, run, [*tables, *self.reads])
        with plain_failures():
            for table, details in result.beside.items():
                run.lake.replace(
                    table, details.frame(), provenance, {"delivery_date": run.days}, left_out
                )
        return Batch(rows, provenance, run.days, left_out)


def daily_asset(
    group: str,
    reads: Sequence[str] = (),
    *,
    optional: bool = False,
    derived_from: DailyTable | None = None,
) -> Callable[[Callable[..., DailyRows]], DailyTable]:
    """With problems and no rows, a table stops the assets after it, unless it is `optional` to them."""
    reads = [*reads, derived_from.name] if derived_from else reads
    return lambda compute: DailyTable(compute, group, reads, optional, derived_from)


def _rows_outside(computed: list[date], run: Run, table: str) -> pd.DataFrame:
    """The stored rows of the run's days that were up to date."""
    if computed == run.days:
        return pd.DataFrame()
    rows = run.read(table)
    return rows[~rows["delivery_date"].isin(pd.to_datetime(computed))]


def _of_some(
    only: set[tuple[str, str]],
    compute: Callable[..., DailyRows],
    run: Run,
    tables: dict[str, pd.DataFrame],
) -> DailyRows:
    """The rows of just these portfolios' strategies. The others keep theirs, and their problems."""
    others = {
        (name, label) for name, each in run.settings.portfolios.items() for label in each.strategies
    } - only
    labels = {label for _, label in only}
    tables = {
        n: rows[rows["strategy"].isin(labels)] if "strategy" in rows else rows
        for n, rows in tables.items()
    }
    result = compute(run=replace(run, settings=run.settings.with_only(only)), **tables)
    where = (
        "asset = ? AND delivery_date BETWEEN ? AND ?",
        [compute.__name__, run.days[0], run.days[-1]],
    )
    result.problems += [
        each
        for each in stored_problems(run.lake.read("problems", *where))
        if (each.portfolio, each.strategy) in others
        or (each.strategy is None and each.kind == "fallback")
    ]
    result.problems += [
        Problem(*each, day, "kept", "up to date") for each in others for day in run.days
    ]
    return result
