"""The stored tables put together as the days that the loop trades."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from windbid.arrays import Columns, Floats, select
from windbid.days import END_OF_TIME, day_at
from windbid.errors import DayError
from windbid.forecasts.newest import NewestForecast
from windbid.forecasts.power_outlook import PowerOutlook, site_quantiles
from windbid.markets.day_product import DAY_BEFORE
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, broken_by_offers, within_share_of_energy
from windbid.plant.limits import Plant
from windbid.scenarios.calls import PAST_DAYS
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.settlement.revenue import Outturn
from windbid.steps.actuals import Actuals
from windbid.steps.market_prices import PriceBook
from windbid.steps.outlooks import Outlooks
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DayGroups, awaited
from windbid.strategies.base import HindsightStrategy, Strategy
from windbid.strategies.co_optimised import DRAWS
from windbid.strategies.outlook import Outlook
from windbid.strategies.perfect_forecast import with_known_power
from windbid.trading.exchange import Exchange
from windbid.trading.gatekeeper import Gatekeeper
from windbid.trading.ledger import Ledger
from windbid.trading.loop import Closed, DayLoop, TradingDay

REMEDY = "date the change with valid_to or changes"


@dataclass(frozen=True, eq=False)
class Exchanges:
    """The market that each strategy trades in: simulated, with the chosen one's real results over it."""

    prices: PriceBook
    real: RealResults
    settings: Settings
    now: int
    knows_live: bool = False
    """Whether the days that were really traded are told from backtests."""

    def open(
        self, name: str, label: str, every_rule: DayRules, orders: Columns | None
    ) -> tuple[Exchange, Ledger]:
        """The exchange, and the orders that have gone to it already.

        A reserve without prices is not traded, unless it has such an order or a real result.
        """
        portfolio, real = self.settings.portfolios[name], self.real.of(name, label, every_rule)
        ordered = set(orders["product"][orders["mw"] != 0]) if orders else set()
        unpriced = self.prices.unpriced(portfolio.market, every_rule)
        rules = every_rule.without(
            {*unpriced} - {*ordered, *real} if portfolio.settle_on != "nothing" else ()
        )
        contract = portfolio.contract_on(rules.day)
        exchange = replace(
            self.prices.exchange(portfolio.market, rules, contract, self.now),
            real_at=cache(partial(self.real.of, name, label, rules)),
            news=self.real.times(name, label, rules),
            is_live=self._is_live(name, label, rules, orders),
        )
        if orders:
            is_kept = np.isin(orders["product"], list(rules.traded))
            orders = select(orders, is_kept | np.isin(orders["segment"], DAY_BEFORE))
            for product in sorted(ordered - set(orders["product"])):
                cause = f"the recorded {product} orders are left out, as it is no longer traded"
                exchange.flags[product] = [cause]
        return exchange, Ledger.of_rows(orders, rules, REMEDY)

    def _is_live(self, name: str, label: str, rules: DayRules, orders: Columns | None) -> bool:
        """The chosen strategy's day is, if it is followed, was recorded, or has a gate still to come."""
        if not self.knows_live or label != self.settings.chosen_strategy(name):
            return False
        is_recorded = orders is not None and bool((orders["made_at"] > 0).any())
        is_followed = self.settings.portfolios[name].follows_on(rules.day)
        return is_recorded or is_followed or bool(self.now < rules.periods.end[-1])


class PortfolioDay:
    """One portfolio's day. Its strategies share what is known at each gate."""

    def __init__(
        self,
        outlooks: Outlooks,
        hour_ahead: DayGroups,
        actuals: Actuals,
        exchanges: Exchanges,
        name: str,
        rules: DayRules,
    ) -> None:
        self.name, self.rules, self._settings = name, rules, exchanges.settings
        self._actuals, self._portfolio = actuals, (portfolio := self._settings.portfolios[name])
        sites_at = partial(outlooks.forecasts.at, name, portfolio.sites, rules)
        # The day refers to nothing that refers back to it, so its scenarios are freed when it ends.
        self._newer = newer_rows = cache(partial(hour_ahead.get, name, rules.day))
        self._delivered = partial(_delivered, actuals, name, portfolio, rules)

        def hour_ahead_sites() -> list[PowerOutlook]:
            newer = newer_rows()
            return [site_quantiles(newer, site, rules) for site in portfolio.sites] if newer else []

        def plant_at(time: int) -> Plant:
            def point_mw(site: str) -> Floats:
                return outlooks.forecasts.at(name, [site], rules, time)[0].point_mw

            return actuals.plants.at(name, rules, time, point_mw)

        self._day = TradingDay(
            rules,
            portfolio.bid_limit_mw,
            cache(partial(outlooks.at, name, portfolio, rules)),
            NewestForecast(rules, sites_at, hour_ahead_sites),
            cache(partial(exchanges.prices.known, portfolio.market, rules, days=PAST_DAYS + 1)),
            cache(plant_at),
            cache(self._delivered),
        )

    @property
    def as_known(self) -> TradingDay:
        """The day with the charge that has been measured."""
        return replace(self._day, plant_at=self._measured_plant_at)

    @property
    def lacks_hour_ahead(self) -> bool:
        return self._newer() is None and self._settings.looks_an_hour_ahead(self.name)

    def _steered(self, day: TradingDay) -> TradingDay:
        """The day with the gain from steering in its later forecasts too, which else would sell it back."""

        def gain(gate: int) -> Floats:
            power_mw = day.outlook_at(gate).draws(DRAWS).power_mw
            steered_mw, waked_mw = (
                power_mw[each].mean(axis=0) for each in ("steered_mw", "waked_mw")
            )
            return np.asarray(np.where(waked_mw > 0, steered_mw / np.maximum(waked_mw, 1e-9), 1))

        delivered = cache(partial(self._delivered, steered=True))
        return replace(day, forecast=day.forecast.times(gain), delivered=delivered)

    def trade(
        self,
        label: str,
        exchange: Exchange,
        closed: Closed,
        keeper: Gatekeeper | None = None,
        *,
        day_before_only: bool = False,
    ) -> DayLoop:
        """Take a strategy through the day. Only a hindsight strategy is shown what happened."""
        settings, name = self._settings, self.name
        strategy, day = settings.strategy(label), replace(self._day, rules=exchange.rules)
        is_real = label == settings.chosen_strategy(name)
        if isinstance(strategy, HindsightStrategy):
            with awaited(day.rules.day, day_at(exchange.now)):
                strategy, day, closed = self._with_hindsight(strategy, day, exchange, closed)
            keeper = None
        elif strategy.steers:
            day = self._steered(day)
        is_over = day.rules.periods.end[-1] <= exchange.now
        if is_real and (self._portfolio.follows_on(day.rules.day) or not is_over):
            day = replace(day, plant_at=cache(self._measured_plant_at))
        continuously = settings.trades_continuously(self._portfolio, label)
        loop = DayLoop(day, exchange, strategy, closed, keeper, trades_continuously=continuously)
        if is_real and (flag := self._actuals.plants.stale_charge(name, day.rules, exchange.now)):
            loop.flags.append(flag)
        ends_early = day_before_only or self._portfolio.settle_on == "nothing"
        return loop.run(day.rules.last_gate) if ends_early else loop.run()

    def _measured_plant_at(self, time: int) -> Plant:
        return self._actuals.plants.measured(self._day.plant_at(time), self.name, self.rules, time)

    def _with_hindsight(
        self, strategy: HindsightStrategy, day: TradingDay, exchange: Exchange, closed: Closed
    ) -> tuple[Strategy, TradingDay, Closed]:
        """Who takes the gates that are left, the day as it is told to them, and the gates that are closed.

        A benchmark's own offers are for wind in the day-before auctions. The optimiser does the rest.
        """

        def play() -> list[Offer]:
            submitted = DayLoop(told, exchange, optimiser).run(rules.last_gate).submitted
            return [offer for offers in submitted.values() for offer in offers]

        rules, portfolio, optimiser = day.rules, self._portfolio, self._settings.optimiser
        hindsight = self._actuals.hindsight(self.name, rules, play)
        told = self._told(day, hindsight.outturn, knows_prices=strategy.knows_prices)
        if portfolio.storage:
            return optimiser, told, closed
        offers = within_share_of_energy(strategy.bid(hindsight), rules, day.capacity_mw)
        if fault := broken_by_offers(offers, rules, day.capacity_mw, rules.products):
            raise DayError(fault)
        trades_later = rules.intraday or self._settings.trades_continuously(
            portfolio, "co_optimised"
        )
        return optimiser if trades_later else strategy, told, Closed.on_offers(offers, rules)

    def _told(self, day: TradingDay, outturn: Outturn, *, knows_prices: bool) -> TradingDay:
        """The day with the power that there was as its forecast, and perhaps with its prices."""
        known_mw = outturn.available_mw
        if self._portfolio.storage:
            known_mw = np.nan_to_num(day.delivered()[1])
        prices_at = (lambda _: self._day.prices_at(END_OF_TIME)) if knows_prices else day.prices_at

        def outlook_at(time: int) -> Outlook:
            clipped_mw = known_mw - outturn.available_mw
            outlook = with_known_power(day.outlook_at(time), outturn, clipped_mw)
            if not knows_prices:
                return outlook
            return replace(outlook, year_of_prices=prices_at(time))

        certain = [PowerOutlook.certain(known_mw)]
        forecast = NewestForecast(day.rules, lambda _: certain)
        return replace(day, outlook_at=outlook_at, forecast=forecast, prices_at=prices_at)


def _delivered(
    actuals: Actuals, name: str, portfolio: Portfolio, rules: DayRules, *, steered: bool = False
) -> tuple[Plant, Floats]:
    sites_mw = [actuals.site_mw(name, rules, site, steered=steered) for site in portfolio.sites]
    return actuals.plant(name, rules), sum(sites_mw, np.zeros(len(rules.periods)))
