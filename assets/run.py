"""What an asset or check is given about the run that it is in."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from datetime import date, timedelta

import dagster as dg
import pandas as pd

from resources.lake.basis import input_versions
from resources.lake.inputs import Inputs
from resources.outbox.notices import announce, is_announced
from resources.runs.tags import KEEP_BIDS, tagged_days
from windbid import days as clock
from windbid.days import day_at, today
from windbid.markets.model import Market
from windbid.problems import Problem, describe_problems, guarded, one_for_each_day, stored_problems
from windbid.settings.portfolio import Portfolio
from windbid.steps.gates import next_gate

RESOURCES = {"home", "inputs_seen", "lake", "progress", "settings"}


@dataclass(frozen=True)
class Run(Inputs):
    """What an asset may know about the run that it is in."""

    tags: dict[str, str]
    warn: Callable[[str], None]
    assets: frozenset[str] = frozenset()
    """Those that the run materialises."""
    inputs_seen: dict[str, int] = field(default_factory=dict)
    """The version of each input table when the run's daily steps first used it."""

    def note_inputs(self, tables: Collection[str]) -> None:
        if self.days and self.days[-1] >= day_at(clock.now()) - timedelta(1):
            self.inputs_seen.update(input_versions(self.lake, {*tables} - {*self.inputs_seen}))

    def list_problems(self, asset: str, problems: list[Problem], days: list[date] | None) -> None:
        """Replace an asset's problems on some days or all. Those outside backtests are announced.

        Rows that the run leaves as they were made, or cannot make again, keep their flags.
        """
        kept = {
            (p.portfolio, p.strategy, p.delivery_date) for p in problems if p.kind != "fallback"
        }
        listed = [problem for problem in problems if problem.kind != "kept"]
        flags = []
        if problems and days:
            where = "asset = ? AND kind = 'fallback' AND delivery_date BETWEEN ? AND ?"
            flags = stored_problems(self.lake.read("problems", where, [asset, days[0], days[-1]]))
        listed += [
            flag
            for flag in flags
            if flag not in listed
            and any(
                (flag.portfolio, who, flag.delivery_date) in kept for who in (flag.strategy, None)
            )
        ]
        rows = pd.DataFrame([asdict(problem) for problem in one_for_each_day(listed)]).assign(
            asset=asset
        )
        scope = {"asset": asset} | ({"delivery_date": days} if days else {})
        self.lake.replace("problems", rows, self.provenance, scope)
        settling = KEEP_BIDS in self.tags
        # A strategy's flag stays with its orders from run to run, and is announced once.
        known = [flag for flag in flags if flag.strategy]
        news = [
            each
            for each in problems
            if each.needs_attention
            and not any(map(each.is_part_of, known))
            and (settling or each.delivery_date >= self.today)
        ]
        self.announce(asset, news)

    def has_errors(self, asset: str) -> bool:
        return (asset,) in self.lake.ask("SELECT DISTINCT asset FROM problems WHERE kind = 'error'")

    def announce(self, asset: str, problems: Sequence[Problem]) -> None:
        """Send one notice of those that have had none, with the next gate that they bear on."""
        keys = {repr((asset, each)): each for each in problems}
        if not (news := {k: each for k, each in keys.items() if not is_announced(self.home, k)}):
            return
        lines, now = describe_problems(news.values()), clock.now()
        touched = dict.fromkeys((each.portfolio, each.delivery_date) for each in news.values())
        open_gates = (
            next_gate(self.settings, *each, now) for each in touched if each[1] >= day_at(now)
        )
        if gates := [each for each in open_gates if each]:
            lines.append(f"To change the orders, mend this and run again: {'; '.join(gates)}.")
        announce(self.home, f"{asset}: " + "\n".join(lines), self.warn, news)

    @contextmanager
    def shared_by(self, names: Sequence[str], problems: list[Problem]) -> Iterator[list[Problem]]:
        """A fault in this block is these portfolios' problem, and is then in the list that it gives."""
        with guarded(faults := list[Problem](), "", self.today):
            yield faults
        problems += [replace(each, portfolio=name) for each in faults for name in names]

    def by_market(
        self, table: str, gather: Callable[[Mapping[str, Market]], pd.DataFrame]
    ) -> tuple[pd.DataFrame, list[Problem]]:
        """A whole table, in which a faulty market keeps its rows, and its portfolios' problems."""
        parts, problems = [], list[Problem]()
        for name, market in self.settings.markets_in_use().items():
            users = [user for user, each in self.settings.portfolios.items() if each.market == name]
            with self.shared_by(users, problems) as faults:
                parts.append(gather({name: market}))
            parts += [self.lake.read(table, "market = ?", [name])] if faults else []
        return _joined(parts), problems

    def by_portfolio(
        self,
        table: str,
        gather: Callable[[Mapping[str, Portfolio], list[Problem]], pd.DataFrame],
    ) -> pd.DataFrame:
        """A whole table, in which a faulty portfolio keeps its rows. `gather` adds flags to its list."""
        parts, problems, flagged = [], list[Problem](), list[Problem]()
        for name, portfolio in self.settings.portfolios.items():
            with guarded(problems, name, self.today):
                parts.append(gather({name: portfolio}, flagged))
        faulty = {each.portfolio for each in problems}
        self.list_problems(
            table, problems + [f for f in flagged if f.portfolio not in faulty], None
        )
        parts += [self.lake.read(table, "portfolio = ?", [each.portfolio]) for each in problems]
        return _joined(parts)


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    parts = [part for part in parts if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def run_of(context: dg.AssetExecutionContext | dg.AssetCheckExecutionContext) -> Run:
    have = context.resources
    return Run(
        have.home,
        have.settings,
        have.lake,
        tagged_days(context.run.tags),
        today(),
        context.run.run_id,
        dict(context.run.tags),
        context.log.warning,
        frozenset(key.path[-1] for key in context.job_def.asset_layer.selected_asset_keys),
        have.inputs_seen,
        is_whole_home=True,
    )
