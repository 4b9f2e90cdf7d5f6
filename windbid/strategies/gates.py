"""The trading day: one strategy taken through its gates, in a backtest and live alike."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from windbid.arrays import Floats
from windbid.errors import NotDueError
from windbid.forecasts.prices import published_price
from windbid.markets.clearing import Award, RealAward, clear
from windbid.markets.model import DayRules
from windbid.markets.offers import (
    Offer,
    block_mean,
    covering_downward_reserve,
    covering_tied_reserve,
    offered_mw,
    round_down_mw,
    with_legal_prices,
    within_share_of_energy,
)
from windbid.markets.overrides import Override, overruled
from windbid.markets.products import volume_series
from windbid.strategies.base import GateStrategy
from windbid.strategies.forecast_rules import plain_energy_offer
from windbid.strategies.outlook import Outlook
from windbid.strategies.solving import SolveError


@dataclass
class DayBids:
    offers: list[Offer] = field(default_factory=list)
    fallback: str | None = None
    """If at some gate it could not bid in its usual way: what it did instead, and why."""


def walk_gates(
    strategy: GateStrategy,
    rules: DayRules,
    outlook_at: Callable[[int], Outlook],
    closed: Mapping[str, list[Offer]] | None = None,
    real_at: Callable[[int], Mapping[str, RealAward]] = lambda _: {},
    overrides: Mapping[str, Sequence[Override]] | None = None,
) -> DayBids:
    """At each gate the strategy sees what was known then, with its own awards, and bids what closes.

    `closed` holds what really went to the gates that have passed, which later gates then build on, as they
    do on the real awards known by then and on a trader's `overrides`.
    """
    made, submitted = DayBids(), dict[str, list[Offer]]()
    for gate in rules.gates:
        outlook = replace(outlook_at(gate), rules=rules, gate=gate, submitted=submitted)
        outlook = replace(outlook, awards=_awards(outlook, real_at(gate)))
        try:
            planned, fallback = strategy.bid(outlook), strategy.fallback(outlook)
        except SolveError as error:
            planned = [plain_energy_offer(outlook)]
            fallback = f"sells the point forecast and no further reserve, as {error}"
        due = _due_offers(planned, outlook)
        for name, changes in (overrides or {}).items():
            if name in due:
                due[name] = _legal(overruled(due[name], changes, rules), outlook)
        made.offers += [offer for offers in due.values() for offer in offers]
        made.fallback = made.fallback or fallback
        submitted = submitted | {
            name: (closed or {}).get(name, offers) for name, offers in due.items()
        }
    return made


def _awards(outlook: Outlook, real: Mapping[str, RealAward]) -> dict[str, Award]:
    """Those that are known: the result time has passed, and the prices have come."""
    rules, awards = outlook.rules, {}

    def price_of(series: str) -> Floats:
        if np.isnan(price := published_price(outlook.known_prices, series, rules)).any():
            raise NotDueError(series)
        return price

    for name, offers in outlook.submitted.items():
        if offers and rules.result_time(name) <= outlook.gate:
            with suppress(NotDueError):
                volume_mw = outlook.known_prices(volume_series(name)).mean_over(rules.periods)
                awards[name] = clear(offers, rules, price_of, volume_mw)
        if name in real:  # where it is silent and no price has come, all may yet be taken
            in_full = Award(offered_mw(offers, rules, name)[rules.block_of(name)], real[name].price)
            awards[name] = real[name].over(awards.get(name, in_full))
    return awards


def _due_offers(planned: list[Offer], outlook: Outlook) -> dict[str, list[Offer]]:
    """The part of a plan that closes now, with reserve and the energy that it is tied to in step."""
    rules, capacity_mw = outlook.rules, outlook.capacity_mw
    earlier = [offer for offers in outlook.submitted.values() for offer in offers]
    energy = [offer for offer in planned if offer.product == rules.energy]
    if rules.energy in outlook.submitted:
        energy = outlook.submitted[rules.energy]
    elif energy:
        sold_mw = outlook.committed_mw
        if downward := [
            sold_mw[name][rules.block_of(name)]
            for name in rules.obliging("down")
            if name in sold_mw
        ]:
            energy = covering_downward_reserve(energy, np.sum(downward, axis=0), rules, capacity_mw)
        energy = _under_ceiling(energy, outlook)
        energy = covering_tied_reserve(energy, earlier, rules, capacity_mw) if earlier else energy
    reserves = [offer for offer in planned if offer.product != rules.energy]
    offers = within_share_of_energy([*energy, *reserves], rules, capacity_mw)
    return {
        name: _legal([each for each in offers if each.product == name], outlook)
        for name in outlook.due
    }


def _legal(offers: list[Offer], outlook: Outlook) -> list[Offer]:
    """One product's offers, at prices that it allows."""
    priced = [_priced(offer, outlook) for offer in offers]
    return with_legal_prices(priced, outlook.rules.products[offers[0].product]) if offers else []


def _under_ceiling(energy: list[Offer], outlook: Outlook) -> list[Offer]:
    """Rounding to the nearest step must not sell what an outage rules out."""
    rules, product = outlook.rules, outlook.rules.products[outlook.rules.energy]
    ceiling_mw = (
        np.full(len(rules.periods), outlook.storage.power_mw if outlook.storage else 0.0)
        + outlook.ceiling_mw
    )
    left_mw, offers = block_mean(ceiling_mw, rules, rules.energy), []
    for offer in energy:
        quantity_mw = np.minimum(
            offer.quantity_mw, round_down_mw(left_mw, product, outlook.capacity_mw)
        )
        offers.append(replace(offer, quantity_mw=quantity_mw))
        left_mw = left_mw - quantity_mw
    return offers


def _priced(offer: Offer, outlook: Outlook) -> Offer:
    """Paid as bid, an offer must name a price. One without asks the expected average, or else nothing."""
    rules = outlook.rules
    if rules.products[offer.product].pricing != "as_bid":
        return offer
    expected = outlook.expected_prices.get(
        rules.series(offer.product), np.zeros(len(rules.periods))
    )
    asked = offer.prices()
    return replace(
        offer, price=np.where(np.isnan(asked), block_mean(expected, rules, offer.product), asked)
    )
