"""One strategy taken through the gates that follow its awards: the intraday auctions, then balancing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from windbid.arrays import Columns, Floats, Instants, Mask
from windbid.days import MINUTE, instant_of
from windbid.errors import MissingDataError
from windbid.forecasts.hour_ahead import LEAD
from windbid.forecasts.power_outlook import PowerOutlook, summed_mw
from windbid.markets.clearing import Award, RealAward, total_mw
from windbid.markets.late_offers import LateOffer
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, Reasons
from windbid.settings.portfolio import Portfolio
from windbid.steps.late_results import LateResults
from windbid.steps.late_rows import offer_in
from windbid.strategies.base import HindsightStrategy, Strategy
from windbid.strategies.late_bids import MARGIN, Balancing, Position, balancing_mw
from windbid.strategies.outlook import Outlook
from windbid.timeline import Timeline

LEVELS = (np.arange(100)[:, None] + 0.5) / 100


def late_gates(product: str, rules: DayRules) -> Instants:
    """By period."""
    if product in rules.intraday:
        return np.full(len(rules.periods), rules.auction_gate(product))
    return rules.periods.start - rules.balancing[product].gate_minutes * MINUTE


@dataclass(frozen=True, eq=False)
class LateDay:
    strategy: Strategy
    portfolio: Portfolio
    rules: DayRules
    """Without the products that lack prices."""
    award: Mapping[str, Award]
    results: LateResults
    real_at: Callable[[int], Mapping[str, RealAward]]
    forecasts_at: Callable[[int], Sequence[PowerOutlook]]
    outlook_at: Callable[[int], Outlook]
    overruled: Mask
    """Where a trader made the energy bid."""
    closed: Columns | None
    """Its rows of the record, if the day was bid live."""
    now: int
    flags: list[str] = field(default_factory=list)

    def auction_offers(self, auctions: Sequence[str]) -> dict[str, LateOffer]:
        offers: dict[str, LateOffer] = {}
        for name in sorted(auctions, key=self.rules.auction_gate):
            offers[name] = self._as_sent(name, self._auction_offer(name, offers))
        return offers

    def _as_sent(self, product: str, offer: LateOffer) -> LateOffer:
        """Live, what went to a gate that has closed stands, even if that was nothing."""
        if self.closed is None:
            return offer
        is_open = late_gates(product, self.rules) > self.now
        return offer.only_in(is_open, offer_in(self.closed, product, self.rules))

    def _auction_offer(self, name: str, earlier: Mapping[str, LateOffer]) -> LateOffer:
        rules, position = self.rules, self._position(name, earlier)
        offer = position.correction()
        if (is_free := self._free_periods(name)).any():
            try:
                own = self.strategy.intraday_offer(position, partial(self._outlook, name))
                offer = own.only_in(is_free, offer)
            except MissingDataError as error:
                self.flags.append(
                    f"trades only the forecast's change in {name}, as there is {error}"
                )
        opens = instant_of(rules.day, rules.intraday[name].opens, rules.timezone)
        return offer.only_in(rules.periods.start >= opens, LateOffer.single(0 * position.sold_mw))

    def _free_periods(self, name: str) -> Mask:
        """Where a strategy may do more than correct: every result that this bears on is out in time."""
        rules, gate, result = (
            self.rules,
            self.rules.auction_gate(name),
            self.rules.auction_result(name),
        )
        awaits_reserve = any(rules.result_time(each) > gate for each in rules.products)
        is_overtaken = any(
            gate <= rules.auction_gate(n) < result for n in rules.intraday if n != name
        )
        in_time = rules.periods.start - LEAD >= result
        return np.asarray(in_time & ~self.overruled & (not (awaits_reserve or is_overtaken)))

    def _outlook(self, name: str) -> Outlook:
        outlook = self.outlook_at(self.rules.auction_gate(name))
        submitted = {product: list[Offer]() for product in self.rules.products}
        return replace(outlook, rules=self.rules, submitted=submitted, awards=self.award)

    def _position(self, name: str, earlier: Mapping[str, LateOffer]) -> Position:
        rules, gate, auction = self.rules, self.rules.auction_gate(name), self.rules.intraday[name]
        traded_mw, stopped = replace(self.results, real=self.real_at(gate)).after(earlier)
        known = {n: each for n, each in self.award.items() if rules.result_time(n) <= gate}
        now_mw, then_mw = (
            np.maximum(
                summed_mw(self.forecasts_at(at), 0.5) - total_mw(known, rules, "up", "symmetric"), 0
            )
            for at in (gate, rules.gate(rules.energy))
        )
        energy, storage = self.award[rules.energy], self.portfolio.storage
        ceiling_mw = sum((site.ceiling_mw for site in self.forecasts_at(gate)), 0 * energy.mw)
        return Position(
            auction.price_series,
            auction.step_mw,
            energy.price,
            energy.mw + traded_mw,
            stopped,
            now_mw + (energy.mw - then_mw) * ~self.results.refused,
            total_mw(known, rules, "down", "symmetric"),
            np.minimum(
                ceiling_mw + (storage.power_mw if storage else 0), self.portfolio.capacity_mw
            ),
        )

    def balancing_offers(
        self,
        auctions: Mapping[str, LateOffer],
        wind: Sequence[PowerOutlook] | None,
        voluntary: Sequence[str],
        known_at: Callable[[int], Callable[[str], Timeline]],
    ) -> dict[str, LateOffer]:
        """Awards oblige their bids. The `voluntary` products also get what is spare of the secure `wind`."""
        rules, offers, (traded_mw, stopped) = self.rules, {}, self.results.after(auctions)
        energy, contract = self.award[rules.energy], self.portfolio.contract_on(rules.day)
        up_mw, down_mw = (total_mw(self.award, rules, each, "symmetric") for each in ("up", "down"))

        def room_mw(direction: str, wind_mw: Floats) -> Floats:
            """Output can go down, and wind that is held back or curtailed up."""
            output_mw = np.minimum(
                np.maximum(wind_mw - up_mw, 0), np.where(stopped, down_mw, np.inf)
            )
            return np.asarray(wind_mw - output_mw if direction == "up" else output_mw)

        def possible_mw(direction: str) -> Floats:
            return room_mw(
                direction, np.sum([site.power_at(LEVELS) for site in wind or ()], axis=0)
            )

        secure_mw = summed_mw(wind, self.strategy.late_risk) if wind else 0 * energy.mw
        cost, sold_mw = contract.net_cost(energy.price), energy.mw + traded_mw
        margin = 0 if isinstance(self.strategy, HindsightStrategy) else MARGIN
        for name, product in rules.balancing.items():
            spare_mw = room_mw(product.direction, secure_mw)
            is_unsold = (sold_mw < spare_mw) & (product.direction == "down")
            reserve_mw = up_mw if product.direction == "up" else down_mw
            spare_mw = (np.where(is_unsold, sold_mw, spare_mw) - reserve_mw) * (name in voluntary)
            bid_mw, obliged_mw = balancing_mw(self.award, name, spare_mw, rules)
            offer = LateOffer.single(product.sign * bid_mw + 0.0, product.asking(cost, margin))
            if wind:
                limits = {
                    "awards": (bid_mw <= obliged_mw) & (obliged_mw > 0),
                    "energy sold": is_unsold,
                }
                limit = np.select(list(limits.values()), list(limits), "secure power").astype(
                    object
                )
                offer = replace(offer, why=Reasons(secure_mw.round(4), cost, np.nan * cost, limit))
            if wind and bid_mw.any():
                known, room = (
                    known_at(late_gates(name, rules)[0]),
                    partial(possible_mw, product.direction),
                )
                bid = Balancing(name, energy.price, cost, contract.has_buyer, room, known)
                offer = self.strategy.balancing_offer(offer, bid, rules)
            offers[name] = self._as_sent(name, offer)
        return offers
