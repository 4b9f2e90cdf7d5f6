"""The `ledger` table: every portfolio's strategies taken through each day."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd

from windbid.days import END_OF_TIME, day_at
from windbid.errors import NotDueError, UpstreamError
from windbid.markets.day_product import DAY_BEFORE
from windbid.markets.offers import broken_rule
from windbid.problems import Problem, guarded, stored_problems
from windbid.settings.home import Settings
from windbid.steps.derived_tables import UnstoredLedgers, require_results
from windbid.steps.order_tables import as_table
from windbid.steps.overrides import Overrides
from windbid.steps.record import RECORDS, WHOSE, Record, among, closed_gates, may_start_record
from windbid.steps.rows import DailyRows, DayGroups
from windbid.steps.trading_days import Exchanges, PortfolioDay
from windbid.strategies.base import GateStrategy
from windbid.tables.registry import TABLES
from windbid.tables.validation import validated
from windbid.trading.basis import Decision
from windbid.trading.exchange import Exchange
from windbid.trading.gatekeeper import Gatekeeper
from windbid.trading.loop import Closed, DayLoop

Rows = list[dict[str, Any]]
Keeps = Literal["nothing", "recorded bids", "all bids"]
OVERTAKEN = "a run on newer input or settings has made the orders meanwhile, and those stand"


@dataclass(frozen=True, eq=False)
class Live:
    """What a run has beyond a backtest."""

    record: Record
    keep: Callable[[pd.DataFrame, list[Decision]], tuple[Record, set[tuple[str, date]]]]
    """Records the orders whose gates are still open, given each portfolio, day and product that was decided.

    It gives the record as it then is, and the portfolios' days that keep a newer run's orders.
    """
    stored: Callable[[str], pd.DataFrame]
    """The rows that `bids`, `late_bids`, `schedules` or `problems` have from an earlier run."""
    overrides: Overrides
    keeps: Keeps = "nothing"
    """Which of the real strategies' day-before bids stay as they were made, even before their gates."""
    until: int = END_OF_TIME
    """The orders for later gates are left as they are recorded."""


def trade(
    days: Iterator[PortfolioDay], exchanges: Exchanges, live: Live | None = None
) -> DailyRows:
    """Where a gate is still open, the orders enter the record first, and the ledger is made from that."""
    settings, now = exchanges.settings, exchanges.now
    result, made, unchanged = DailyRows(), DailyRows(), DailyRows()
    fixed = _FixedOrders(live, settings, now)
    to_replay: list[tuple[PortfolioDay, str]] = []
    decided: list[Decision] = []
    for day in days:
        for label in settings.portfolios[day.name].strategies:
            whose = day.name, day.rules.day, label
            with result.attempt(*whose) as rows:
                exchange, closed, flags = fixed.gates(exchanges, day, label)
                is_real = isinstance(settings.strategy(label), GateStrategy)
                bids_live = bool(live and is_real and _is_bid_live(closed, now))
                keeper = _keeper(day, settings, now if live else END_OF_TIME)
                is_sent = label == settings.chosen_strategy(day.name) and _is_open(day, now)
                if live and is_sent:
                    heeded = closed if bids_live else closed.with_all(exchange.rules.products)
                    live.overrides.instruct(keeper, day.name, settings, heeded)
                closed = fixed.within_reach(closed)
                loop = day.trade(label, exchange, closed, keeper)
                if bids_live and (_is_overruled(loop) or fixed.overruled.get(*whose)):
                    with unchanged.attempt(*whose) as own:
                        own += _without_overrides(day, label, exchanges, closed, fixed.overruled)
                if is_sent:  # the others' orders are on paper, and the ledger has their breaches
                    untried = [] if live and live.until < END_OF_TIME else keeper.untried()
                    flags = [*keeper.override_flags, *untried, *flags]
                    flags += [f"{label} {each}" for each in keeper.flags]
                result.problems += _flags(loop, day, label, flags, settings)
                if live and is_real and (orders := _open_orders(loop, now, bids_live)):
                    _require_storable(orders, now, live.until, *whose)
                    with made.attempt(*whose) as open_rows:
                        open_rows += orders
                    to_replay.append((day, label))
                else:
                    rows += loop.ledger.rows()
                if live and is_sent:
                    decided += _decided(day, loop, closed, now, bids_live=bids_live)
    if live and (to_replay or decided):
        to_keep = made.as_stored("ledger").assign(is_overruled=False)
        if unchanged.parts:
            to_keep = pd.concat([to_keep, unchanged.as_stored("ledger").assign(is_overruled=True)])
        record, newer = live.keep(to_keep, decided)
        result.problems = _with_overtaken(result.problems, newer)
        fixed = _FixedOrders(replace(live, record=record), settings, now)
        for day, label in to_replay:
            with result.attempt(day.name, day.rules.day, label) as rows:
                exchange, closed, _ = fixed.gates(exchanges, day, label)
                recorded = fixed.within_reach(closed_gates(closed.orders, END_OF_TIME))
                rows += day.trade(label, exchange, recorded).ledger.rows()
    return result


def trade_unstored(
    days: Iterator[PortfolioDay], exchanges: Exchanges
) -> tuple[UnstoredLedgers, list[Problem]]:
    """A backtest that is only to be settled. No gatekeeper counts breaches, which move no money."""
    settings, now = exchanges.settings, exchanges.now
    made, problems = {}, list[Problem]()
    for day in days:
        portfolio = settings.portfolios[day.name]
        for label in portfolio.strategies:
            with guarded(problems, day.name, day.rules.day, label):
                exchange, no_orders = exchanges.open(day.name, label, day.rules, None)
                loop = day.trade(label, exchange, Closed(no_orders))
                problems += _flags(loop, day, label, [], settings)
                require_results(loop.ledger, exchanges.prices, portfolio.market, now)
                made[day.name, day.rules.day, label] = loop.ledger
    return UnstoredLedgers(made, now), problems


class _FixedOrders:
    """The orders that no strategy is asked for again: the record's, and stored ones that must stay."""

    def __init__(self, live: Live | None, settings: Settings, now: int) -> None:
        self._live, self._now, self._settings = live, now, settings
        self._orders = self.overruled = DayGroups("order_record", pd.DataFrame())
        self._faults: dict[tuple[str, date, str | None], str] = {}
        if live is None:
            return
        self._earlier_flags = _strategies_flags(live.stored("problems"))
        stored = followed_tables(live.stored, settings, day_at(now))
        if live.keeps == "all bids":
            stored["bids"] = bids = live.stored("bids")
            days = sorted(set(bids["delivery_date"].dt.date))
            for fault in bid_faults(bids, live.record, settings, days):
                self._faults[fault.portfolio, fault.delivery_date, fault.strategy] = fault.cause
        standing = live.record.standing
        self._orders = DayGroups("order_record", live.record.filled_from(stored))
        self.overruled = DayGroups("order_record", standing[standing["is_overruled"]])

    def gates(
        self, exchanges: Exchanges, day: PortfolioDay, label: str
    ) -> tuple[Exchange, Closed, list[str]]:
        """A strategy's exchange and closed gates, and what the user should know of them."""
        whose, is_real = (
            (day.name, day.rules.day, label),
            label in self._settings.real_strategies(day.name),
        )
        orders = self._orders.get(*whose) if is_real else None
        exchange, ledger = exchanges.open(day.name, label, day.rules, orders)
        if self._live and self._live.keeps == "all bids" and self._was_never_bid(day):
            raise NotDueError("bids has no rows, as the day was never bid; materialise it first")
        if self._live is None or not is_real:
            return exchange, Closed(ledger), []
        closed = closed_gates(ledger, self._now)
        if self._live.keeps != "nothing" and ledger.has_orders(*DAY_BEFORE):
            closed = closed.with_all(ledger.rules.products)
        elif self._live.keeps == "all bids":
            raise UpstreamError("bids has no rows; materialise it first")
        others = set(orders["made_by"][orders["gate_utc"] <= self._now]) - {label} if orders else ()
        flags = [f"the orders that {each} made stand for {label}" for each in sorted(others)]
        if whose in self._faults:
            flags.append(f"its stored bids do not fit the settings, as {self._faults[whose]}")
        if all(map(closed.has, ledger.rules.products)):  # no one is asked, so no one flags anew
            flags += self._earlier_flags.get(whose, [])
        return exchange, closed, flags

    def within_reach(self, closed: Closed) -> Closed:
        """Day-before orders are made together, so one of their gates within reach keeps all open."""
        rules, until = closed.orders.rules, self._live.until if self._live else END_OF_TIME
        if until == END_OF_TIME:
            return closed
        is_near = any(self._now < gate <= until for gate in rules.gates)
        return closed.with_those_after(max(until, rules.last_gate) if is_near else until)

    def _was_never_bid(self, day: PortfolioDay) -> bool:
        real = self._settings.real_strategies(day.name)
        return bool(real) and not any(self._orders.get(day.name, day.rules.day, n) for n in real)


def _strategies_flags(problems: pd.DataFrame) -> dict[tuple[str, date, str | None], list[str]]:
    """What each strategy said of its own orders when it made them. Such a flag starts with its name."""
    found: dict[tuple[str, date, str | None], list[str]] = {}
    for each in stored_problems(problems[problems["asset"].isin(["ledger", "bids"])]):
        if each.kind == "fallback" and each.strategy:
            causes = re.split(f"; (?={re.escape(each.strategy)} )", each.cause)
            own = [cause for cause in causes if cause.startswith(f"{each.strategy} ")]
            found.setdefault((each.portfolio, each.delivery_date, each.strategy), []).extend(own)
    return found


def followed_tables(
    stored: Callable[[str], pd.DataFrame], settings: Settings, today: date
) -> dict[str, pd.DataFrame]:
    """The stored orders that a farm is said to have followed. They stay while `follows_from` does."""
    following = {
        name: each.follows_from for name, each in settings.portfolios.items() if each.follows_from
    }
    tables = {}
    for table in RECORDS if following else ():
        rows = stored(table)
        first = pd.to_datetime(rows["portfolio"].map(following))
        is_chosen = rows["strategy"] == rows["portfolio"].map(
            {n: settings.chosen_strategy(n) for n in following}
        )
        tables[table] = rows[is_chosen & rows["delivery_date"].between(first, pd.Timestamp(today))]
    return tables


def _with_overtaken(problems: list[Problem], days: set[tuple[str, date]]) -> list[Problem]:
    """On these portfolios' days the run's own orders are dropped, and their flags with them."""
    kept = [
        p for p in problems if p.kind != "fallback" or (p.portfolio, p.delivery_date) not in days
    ]
    return kept + [Problem(name, None, day, "fallback", OVERTAKEN) for name, day in days]


def _require_storable(orders: Rows, now: int, until: int, name: str, day: date, label: str) -> None:
    """All orders enter the record in one write, which one strategy's must not spoil."""
    whose = {"portfolio": name, "delivery_date": np.datetime64(day, "D"), "strategy": label}
    segments = {part["segment"] for part in orders if (part["gate_utc"] > now).any()}
    if until < END_OF_TIME and segments.isdisjoint(DAY_BEFORE):
        return  # the gatekeeper has seen each number of a later gate, and the desk has no time to lose
    rows = DailyRows([whose | part for part in orders]).as_stored("ledger")
    for table in ("bids", "late_bids"):
        validated(table, as_table(table, rows)[list(TABLES[table].columns)])


def _decided(
    day: PortfolioDay, loop: DayLoop, closed: Closed, now: int, *, bids_live: bool
) -> Iterator[Decision]:
    """The products with a gate open whose orders were made. A reserve without prices gets none."""
    for name, product in day.rules.traded.items():
        is_made = bids_live if product.is_day_before else loop.has_decided(name)
        if is_made and product.gates[-1] > now and not closed.has(name):
            yield day.name, day.rules.day, name


def _keeper(day: PortfolioDay, settings: Settings, live_after: int) -> Gatekeeper:
    portfolio = settings.portfolios[day.name]
    return Gatekeeper(portfolio.limits, portfolio.capacity_mw, live_after)


def _is_open(day: PortfolioDay, now: int) -> bool:
    """Whether any gate of the day is."""
    return any(product.gates[-1] > now for product in day.rules.traded.values())


def _is_overruled(loop: DayLoop) -> bool:
    """Whether an override made any day-before order."""
    files = (loop.ledger.column("order", n, "override_file") for n in loop.ledger.rules.products)
    return any(pd.notna(each).any() for each in files)


def _is_bid_live(closed: Closed, now: int) -> bool:
    """Whether day-before bids that are made now enter the record."""
    rules = closed.orders.rules
    is_recorded = closed.orders.has_orders(*DAY_BEFORE) or may_start_record(rules, now)
    return is_recorded and not all(map(closed.has, rules.products))


def _open_orders(loop: DayLoop, now: int, bids_live: bool) -> Rows:
    """The orders for the record, if any has a gate that is still open."""
    if loop.ledger.rules.periods.end[-1] <= now:
        return []
    orders = [
        part
        for part in loop.ledger.rows()
        if part["kind"] == "order" and (bids_live or part["segment"] not in DAY_BEFORE)
    ]
    return orders if any((part["gate_utc"] > now).any() for part in orders) else []


def _without_overrides(
    day: PortfolioDay, label: str, exchanges: Exchanges, closed: Closed, overruled: DayGroups
) -> Rows:
    """For the open gates, what the strategy would have bid had it never been overruled."""
    exchange, own = exchanges.open(
        day.name, label, day.rules, overruled.get(day.name, day.rules.day, label)
    )
    for name in filter(closed.has, own.rules.products):
        if not own.get("order", name) and (sent := closed.orders.get("order", name)):
            own.post("order", name, sent)
    simulated = replace(exchange, real_at=lambda _: {}, news=())
    keeper = _keeper(day, exchanges.settings, exchanges.now)
    loop = day.trade(label, simulated, replace(closed, orders=own), keeper, day_before_only=True)
    return [
        part
        for part in loop.ledger.rows()
        if part["kind"] == "order"
        and part["segment"] in DAY_BEFORE
        and not closed.has(part["product"])
    ]


def _flags(
    loop: DayLoop, day: PortfolioDay, label: str, flags: Sequence[str], settings: Settings
) -> Iterator[Problem]:
    own = list(loop.flags) if settings.portfolios[day.name].settle_on != "nothing" else []
    is_late = settings.strategy(label).trades_late and loop.ledger.has_orders(
        "continuous", "balancing"
    )
    if is_late and day.lacks_hour_ahead:
        own.append("bids within the day without an hour-ahead forecast")
    for cause in dict.fromkeys([*flags, *(f"{label} {each}" for each in own)]):
        yield Problem(day.name, label, day.rules.day, "fallback", cause)
    for causes in loop.exchange.flags.values():
        yield from (Problem(day.name, None, day.rules.day, "fallback", each) for each in causes)


def bid_faults(
    bids: pd.DataFrame, record: Record, settings: Settings, days: Sequence[date]
) -> Iterator[Problem]:
    """The stored bids that break a rule. Recorded and followed ones obeyed the limits of their time."""
    recorded = record.orders[record.orders["segment"].isin(DAY_BEFORE)]
    stored = DayGroups("bids", bids[~among(bids, recorded, WHOSE)] if len(recorded) else bids)
    for name, portfolio, rules in settings.portfolio_days(days):
        for strategy in portfolio.strategies:
            is_followed = portfolio.follows_on(rules.day) and strategy == settings.chosen_strategy(
                name
            )
            mine = None if is_followed else stored.get(name, rules.day, strategy)
            if mine and (fault := broken_rule(mine, rules, portfolio.bid_limit_mw)):
                yield Problem(name, strategy, rules.day, "error", fault)
