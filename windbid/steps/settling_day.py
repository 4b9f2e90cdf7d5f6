"""One portfolio's day settled for a group of its strategies, under the rules as set and as varied."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from windbid.arrays import Columns, Floats, Ints
from windbid.days import END_OF_TIME
from windbid.errors import MissingDataError
from windbid.markets.model import DayRules
from windbid.plant.commitments import Commitments
from windbid.plant.operation import ROUNDING_MW
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.evaluation import MODELLED_STEERING
from windbid.settlement.position import Settled, settle_position
from windbid.settlement.revenue import Outturn
from windbid.steps.actuals import Actuals
from windbid.steps.rows import DayGroups
from windbid.steps.scenarios import Sampler
from windbid.steps.sites import Sites
from windbid.trading.ledger import Ledger
from windbid.trading.loop import replay
from windbid.trading.rule_range import SIDES, accepted_orders, rests_on_unconfirmed, varied_rules
from windbid.trading.side_by_side import end_to_end, repeated

SETTLING_DRAWS = 4000


class Winds:
    """The power that one portfolio's day is settled on, with steering and without."""

    def __init__(
        self,
        actuals: Actuals,
        sampler: Callable[[], Sampler],
        name: str,
        portfolio: Portfolio,
        rules: DayRules,
    ) -> None:
        self._actuals, self._whose, self._is_drawn = (
            actuals,
            (name, rules),
            portfolio.settle_on == "draws",
        )
        self._draws = cache(
            lambda: sampler().draw(name, rules, rules.last_gate, "settlement", SETTLING_DRAWS)
        )
        self.outturn = cache(self._outturn)
        measured = "simulated" if actuals.is_simulated(name) else "outturn"
        self.basis = "expected" if self._is_drawn else measured

    def _outturn(self, *, steered: bool) -> Outturn:
        if not self._is_drawn:
            return self._actuals.outturn(*self._whose, steered=steered)
        draws = self._draws()
        power_mw = draws.power_mw["steered_mw" if steered else "waked_mw"]
        return replace(self._actuals.priced(*self._whose, power_mw), activation=draws.activation)

    def steering_mw(self) -> Floats:
        gain_mw = self.outturn(steered=True).available_mw - self.outturn(steered=False).available_mw
        return np.asarray(np.atleast_2d(gain_mw).mean(axis=0).round(6))

    def gaps(self, *, steered: bool) -> Iterator[str]:
        if count := (self.outturn(steered=steered).hours == 0).sum():
            source = "mast" if self.basis == "simulated" else "meter"
            yield f"{count} period(s) have no {source} reading, and are not settled"
        for site in (
            self._actuals.unsteered_sites(*self._whose) if steered and not self._is_drawn else ()
        ):
            yield f"site {site} has neither mast nor weather in some periods, in which steering gains nothing"


class Terms(NamedTuple):
    """How a strategy's day is settled. Strategies with equal terms are settled side by side."""

    steers: bool
    is_metered: bool
    has_range: bool
    auctions: tuple[str, ...]
    """The intraday auctions in which it has a fill."""
    alone: str | None
    """The strategy, if its day cannot be laid beside another's."""


@dataclass(frozen=True, eq=False)
class SettledGroup:
    """Columns have the periods of one strategy after another."""

    columns: Columns
    labels: dict[str, str]
    by_reserve: dict[str, Columns]
    commitments: Commitments
    setpoints: Columns | None
    metered: Ints
    """The day's periods that have a reading."""
    gaps: list[str]


@dataclass(frozen=True, eq=False)
class SettlingDay:
    """What one portfolio's strategies are settled on."""

    actuals: Actuals
    winds: Winds
    regulated: DayGroups
    settings: Settings
    name: str
    rules: DayRules
    with_ranges: bool

    def terms(self, strategy: str, ledger: Ledger) -> Terms:
        portfolio, basis = self.settings.portfolios[self.name], self.winds.basis
        is_chosen = strategy == self.settings.chosen_strategy(self.name)
        is_metered = basis == "outturn" and is_chosen and portfolio.follows_on(self.rules.day)
        is_real = is_metered or (is_chosen and ledger.is_recorded)
        # Storage links the periods, set-points and meters are one strategy's, and draws fill the memory.
        is_alone = portfolio.storage or portfolio.regulation or is_real or basis == "expected"
        return Terms(
            self.settings.strategy(strategy).steers,
            is_metered,
            self.with_ranges and not is_real and rests_on_unconfirmed(ledger),
            tuple(name for name in self.rules.intraday if ledger.get("fill", name)),
            strategy if is_alone else None,
        )

    def settle(self, terms: Terms, ledgers: Sequence[Ledger]) -> SettledGroup:
        actuals, winds, name, rules = self.actuals, self.winds, self.name, self.rules
        ledger, copies = end_to_end(ledgers), len(ledgers)
        basis = "metered" if terms.is_metered else winds.basis
        outturn, plant = winds.outturn(steered=terms.steers), actuals.plant(name, rules)
        metered_mw = actuals.metered_mw(name, rules) if terms.is_metered else None
        if terms.is_metered:
            plant = actuals.plants.measured(plant, name, rules, END_OF_TIME)
        setpoints = self.regulated.get(name, rules.day, terms.alone) if terms.alone else None
        sites = Sites(actuals, name, self.settings.portfolios[name], rules, basis, terms.steers)
        site_terms = sites.own_terms()
        settle_day = partial(
            settle_position,
            outturn=repeated(outturn, copies),
            plant=replace(plant, grid=repeated(plant.grid, copies)),
            setpoints=setpoints,
            metered_mw=metered_mw,
            site_terms=site_terms and repeated(site_terms, copies),
        )
        settled = settle_day(commitments := ledger.commitments())
        _require_balance(settled, actuals.lacking_imbalance_price(name, rules))
        periods = {"start_utc": rules.periods.start, "end_utc": rules.periods.end}
        periods = {column: np.tile(each, copies) for column, each in periods.items()}
        columns: Columns = settled.totals | periods
        for side in SIDES:
            end = settled
            if terms.has_range:
                orders = accepted_orders(ledger, varied_rules(ledger.rules, side))
                again = replay(orders, actuals.exchange(name, orders.rules), plant.storage)
                end = settle_day(again.commitments())
            columns[f"revenue_{side}"] = end.totals["revenue"]
        if terms.steers:
            columns["steering_mw"] = np.tile(winds.steering_mw(), copies)
            is_modelled = basis in ("outturn", "simulated") and columns["steering_mw"].any()
            basis += MODELLED_STEERING * bool(is_modelled)
        exchange, by_reserve = actuals.exchange(name, rules), {}
        for product, parts in settled.by_reserve.items():
            award = commitments.awards[product]
            by_reserve[product] = parts | periods
            by_reserve[product] |= {
                "awarded_mw": award.mw,
                "market_volume_mw": np.broadcast_to(award.volume_mw, award.mw.shape),
                "is_call_assumed": np.tile(exchange.is_call_assumed(product), copies),
            }
        return SettledGroup(
            columns,
            {"currency": rules.currency, "basis": basis},
            by_reserve,
            commitments,
            setpoints,
            np.flatnonzero(outturn.hours > 0),
            list(winds.gaps(steered=terms.steers)),
        )


def _require_balance(settled: Settled, lacking: MissingDataError | None) -> None:
    """A day without imbalance prices is settled only if it has no imbalance, and no call at those prices."""
    called_mw = (parts["called_mw"] for parts in settled.by_reserve.values())
    if lacking and np.abs([settled.totals["imbalance_mw"], *called_mw]).max() > ROUNDING_MW:
        raise MissingDataError(f"{lacking}, or name the market's imbalance_stand_in")
