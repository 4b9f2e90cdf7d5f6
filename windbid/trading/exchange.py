"""The market's answers to one strategy's orders: simulated on the published prices, or real."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from windbid.arrays import Floats, Mask, or_zero
from windbid.days import DAY
from windbid.errors import MissingDataError
from windbid.markets.activation import Regulating, activated_mw
from windbid.markets.clearing import Award, RealAward
from windbid.markets.day_product import LOT_MW, DayProduct
from windbid.markets.imbalance import BySeries
from windbid.markets.model import DayRules
from windbid.markets.offers import TOLERANCE_MW, Offer, known_block_mean, offered_mw
from windbid.markets.orders import Order, clear_auction
from windbid.markets.reserve_calls import ReserveCalls, called_pro_rata, published_share
from windbid.settlement.contracts import Contract
from windbid.trading.ledger import Ledger

AWAITING_INDEX = 2 * DAY
"""How long after delivery a continuous trade may wait for its price."""


@dataclass(frozen=True, eq=False)
class Exchange:
    rules: DayRules
    contract: Contract
    award: Callable[[Sequence[Offer]], Award]
    """Clears one day-before product's offers, or raises MissingDataError."""
    published: Callable[[str], Floats]
    """A series by period, and NaN where it is unknown."""
    is_lacking: Callable[[str], bool]
    """Whether a series has had no values for a month."""
    now: int
    real_at: Callable[[int], Mapping[str, RealAward]] = lambda _: {}
    news: Sequence[int] = ()
    """When the real results came."""
    flags: dict[str, list[str]] = field(default_factory=dict)
    """By product, what the user should know of its results."""
    is_live: bool = False
    """Whether the orders were really to be sent. Then only an auction's result is ever simulated."""

    def post_result(self, ledger: Ledger, name: str, time: int) -> None:
        """Bring a product's fills or activations up to what is known at this time."""
        product, real = self.rules.traded[name], self.real_at(time).get(name)
        order, self.flags[name] = ledger.get("order", name), []
        if product.is_day_before:
            entry = self._day_before(ledger, product, real, time)
        elif not ledger.get("fill", self.rules.energy):
            return
        elif product.segment == "balancing":
            entry = self._activations(ledger, product, real, time)
        elif order or real:
            order = order or Order.single(np.full(len(product.blocks), np.nan))
            entry = (
                self._intraday(ledger, product, order, real, time)
                if product.segment == "intraday"
                else self._continuous(product, order, real, time)
            )
            entry = _with_round_trips(entry, real) if entry and real else entry
        else:
            return
        if entry:
            ledger.post("activation" if product.segment == "balancing" else "fill", name, entry)

    @cached_property
    def _pro_rata(self) -> list[str]:
        """A reserve whose balancing product has real activations was called through that product."""
        products, real = self.rules.products, self.real_at(self.now)
        called = called_pro_rata(self.rules, self.is_lacking)
        return [name for name in called if products[name].obliges not in real]

    def pro_rata_calls(self, day_ahead_price: Floats) -> dict[str, ReserveCalls]:
        """By reserve, what was called of each MW without a bid of balancing energy."""
        day = (
            self.rules,
            self.published,
            np.asarray(day_ahead_price, float).tobytes(),
            self.contract.has_buyer,
        )
        return {name: _published_calls(name, *day) for name in self._pro_rata}

    def is_call_assumed(self, name: str) -> Mask:
        """By period, whether a reserve's `activation_share` stands in for calls that are unknown."""
        is_unknown = np.isnan(published_share(self.rules, name, self.published)).any(axis=0)
        return np.asarray(is_unknown & (name in self._pro_rata))

    def _entry(
        self, product: DayProduct, mw: Floats, price: Floats, real: RealAward | None, **details: Any
    ) -> Order:
        place = product.blocks.index_of(self.rules.periods.start)
        source: dict[str, Any] = {"origin": "simulated", "known_at": product.results[place]}
        if real:
            is_real, who = ~np.isnan(real.mw), np.where(real.is_traders, "trader", "market")
            source["origin"] = np.where(is_real, who, "simulated").astype(object)
            source["known_at"] = np.where(is_real, real.known_at, source["known_at"])
        return Order.single(mw, price, gate_utc=product.gates[place], **source, **details)

    def _day_before(
        self, ledger: Ledger, product: DayProduct, real: RealAward | None, time: int
    ) -> Order | None:
        rules, name, offers = self.rules, product.name, ledger.offers(product.name)
        if not (offers or real):
            return None
        steps = offers or [Offer(name, np.zeros(len(product.blocks)))]
        simulated = Award(*np.full((2, len(rules.periods)), np.nan))
        if time >= product.results[0]:
            with suppress(MissingDataError):
                simulated = self.award(steps)
        total_mw = offered_mw(steps, rules, name).round(6)[rules.block_of(name)]
        award = real.signed_as(total_mw).over(simulated) if real else simulated
        if np.isnan(award.mw).all():
            return None
        is_gap = np.isnan(award.price) & (award.mw == 0)
        if (is_gap & (total_mw != 0)).any():
            cause = f"{name} has no price in {is_gap.sum()} period(s), and wins nothing there"
            self.flags[name].append(cause)
        is_real = ~np.isnan(real.mw) if real else np.zeros(len(total_mw), bool)
        for own in rules.products[name].auction_series(name)[:1]:
            if (np.isnan(self.published(own)) & (award.mw > 0) & ~is_real).any():
                cause = f"{own} is unknown, so {name} gets the price and volume of all its auctions"
                self.flags[name].append(f"{cause} together, which may be several times too high")
        is_refused = _refused(ledger, steps, award, total_mw)
        return self._entry(
            product,
            award.mw,
            award.price,
            real,
            offered_mw=total_mw,
            refused_all=is_refused,
            curtails=is_refused & (name == rules.energy and self.contract.can_curtail),
            market_volume_mw=award.volume_mw,
            simulated_mw=np.where(is_real, simulated.mw, np.nan),
            simulated_price=np.where(is_real, simulated.price, np.nan),
        )

    def _intraday(
        self, ledger: Ledger, product: DayProduct, order: Order, real: RealAward | None, time: int
    ) -> Order | None:
        name, rules = product.name, self.rules
        if time < product.results[0] and not real:
            return None
        order = Order(or_zero(order.mw), order.price, order.details)
        published = np.where(time >= product.results, self.published(product.price_series), np.nan)
        stopped, day_ahead_price = ledger.stopped_before(name), _day_ahead_price(ledger)
        terms = rules.intraday[name]
        volume_mw = np.where(time >= product.results, self.published(terms.volumes), np.nan)
        depth_mw = _depth_mw(volume_mw, terms.max_share_of_market)
        published = np.where(depth_mw > 0, published, np.nan)  # a price that no one traded at
        trade = clear_auction(
            order, stopped, published, day_ahead_price, real, terms.most_gain, depth_mw
        )
        is_simulated = np.isnan(real.mw if real else np.nan)
        is_unknown = np.isnan(trade.price) & is_simulated & (depth_mw > 0)
        is_over, may_stop = rules.periods.end <= self.now, ~np.isnan(order.column("stops_below")[0])
        causes = {
            f"{name} has no price in some periods, in which it trades nothing": (
                is_unknown & is_over & (trade.mw != 0)
            ),
            _unlimited(name, terms.volumes): (
                is_simulated & ~is_unknown & is_over & np.isinf(depth_mw) & (trade.mw != 0)
            ),
            f"{name} cleared at a price that only a thin auction has, which most_gain cuts": (
                trade.is_cut
            ),
            f"there is no price or result of {name} yet, so the schedule may miss a stop or a start": (
                is_unknown & may_stop & ~is_over & (product.results <= self.now)
            ),
        }
        self.flags[name] += [cause for cause, where in causes.items() if where.any()]
        mw = np.where(is_unknown & is_over, 0, trade.mw)
        return self._entry(
            product, mw, trade.price, real, curtails=trade.stopped, market_volume_mw=volume_mw
        )

    def can_trade(self, product: DayProduct) -> bool:
        """Whether a product has recent prices. A buyer takes hour-ahead changes at the day-ahead price."""
        is_bought = product.segment == "continuous" and self.contract.has_buyer
        return is_bought or not self.is_lacking(product.price_series)

    def _continuous(
        self, product: DayProduct, order: Order, real: RealAward | None, time: int
    ) -> Order:
        """Real fills go first. In a backtest the other periods' are simulated, and live they have none."""
        rules, ordered_mw = self.rules, order.mw[0]
        nothing, terms = np.full(len(ordered_mw), np.nan), rules.continuous_terms
        if real:
            # Until its gate, a trade without a side may be that of an order which is still to be made.
            waits = np.isnan(real.signed_mw) & np.isnan(ordered_mw) & (time <= product.gates)
            real = replace(real, mw=np.where(waits, np.nan, real.mw)).signed_as(ordered_mw)
        known = real or RealAward(nothing, nothing)
        is_real = ~np.isnan(known.mw)
        if self.contract.has_buyer:
            filled = known.over(Award(ordered_mw, self.published(rules.series(rules.energy))))
            return self._entry(product, filled.mw, filled.price, real)
        if self.is_live:
            mw = known.mw
            is_over = rules.periods.start <= self.now
            if (is_over & ~is_real & (np.abs(ordered_mw) >= LOT_MW)).any():
                self.flags[product.name].append(_unfilled(product.name))
        else:
            mw = np.where(
                is_real, known.mw, self._filled_at_the_index(product, ordered_mw, ~is_real)
            )
        index = self.published(product.price_series)
        price = index - np.sign(or_zero(mw)) * terms.spread / 2
        price = np.where(np.isnan(known.price), price, known.price)
        volume_mw = self.published(terms.volume_series)
        return self._entry(product, mw, price, real, market_volume_mw=volume_mw)

    def _filled_at_the_index(
        self, product: DayProduct, ordered_mw: Floats, is_simulated: Mask
    ) -> Floats:
        """An order is filled up to our share of the volume. In a gap of the index it is left to imbalance."""
        rules, name = self.rules, product.name
        terms, series = rules.continuous_terms, product.price_series
        depth_mw = _depth_mw(self.published(terms.volume_series), terms.max_share_of_market)
        index, mw = self.published(series), ordered_mw.clip(-depth_mw, depth_mw).round(6)
        is_gap = np.isnan(index) & (rules.periods.end + AWAITING_INDEX <= self.now)
        is_gap &= not self.is_lacking(series)
        is_traded = is_simulated & (np.abs(mw) > 0)
        causes = {
            f"{series} has a gap, in which {name} orders are left to imbalance": is_gap,
            _unlimited(name, terms.volume_series): (
                np.isinf(depth_mw) & ~np.isnan(index) & (rules.periods.end <= self.now)
            ),
        }
        self.flags[name] += [cause for cause, where in causes.items() if (where & is_traded).any()]
        return np.asarray(mw * ~is_gap + 0.0)

    def _activations(
        self, ledger: Ledger, product: DayProduct, real: RealAward | None, time: int
    ) -> Order | None:
        """Operators say nothing of bids that they do not call, so a product's real activations are all."""
        terms, order = self.rules.balancing[product.name], ledger.get("order", product.name)
        if real:
            price = np.where(np.isnan(real.price), self.published(terms.prices), real.price)
            return self._entry(product, terms.sign * or_zero(real.mw) + 0.0, price, real)
        if order is None or not or_zero(order.mw).any():
            return None
        if self.is_live:
            if self.rules.periods.end[-1] <= self.now:
                self.flags[product.name].append(_never_activated(product.name))
            return None
        regulating = Regulating.published(terms, self.published, _day_ahead_price(ledger))
        taken_mw = activated_mw(np.abs(order.mw[0]), order.price[0], terms, regulating)
        if (np.isinf(regulating.depth_mw) & (taken_mw > 0)).any():
            self.flags[product.name].append(_unlimited(product.name, terms.volumes))
        bought = terms.capacity_series
        if bought and (np.isnan(self.published(bought)) & (taken_mw > 0)).any():
            cause = f"{bought} is unknown, so {product.name} counts as called for whole periods"
            self.flags[product.name].append(f"{cause}, which overstates what it earns")
        mw = np.where(product.results <= time, terms.sign * taken_mw + 0.0, np.nan)
        return self._entry(product, mw, regulating.price, None)


@lru_cache(maxsize=32)
def _published_calls(
    name: str, rules: DayRules, published: BySeries, day_ahead_price: bytes, has_buyer: bool
) -> ReserveCalls:
    """They are the same for each strategy, and after each period."""
    price = np.frombuffer(day_ahead_price)
    return ReserveCalls.published(rules, name, published, price, has_buyer=has_buyer)


def _depth_mw(volume_mw: Floats, share: float) -> Floats:
    """The most that can be filled. Where the volume is unknown, that is infinite."""
    return np.where(np.isnan(volume_mw), np.inf, share * np.abs(volume_mw))


def _unlimited(product: str, volumes: str) -> str:
    return f"{volumes} is unknown, so the market's size did not limit {product}"


def _unfilled(product: str) -> str:
    return f"some {product} orders have no fill in inbox/results, and are left to imbalance"


def _never_activated(product: str) -> str:
    return f"inbox/results has no activation of {product}, so none is booked"


def _with_round_trips(entry: Order, real: RealAward) -> Order:
    """Step 0 is a period's net trade. Steps 1 and 2 are what was both sold and bought in it."""
    if real.purchases is None:
        return entry
    net_mw, bought = entry.mw[0], real.purchases
    both_mw = np.minimum(bought.mw, bought.mw + net_mw)
    net_price = np.where((bought.mw > 0) & (net_mw < 0), bought.price, entry.price[0])
    mw, price = [net_mw, both_mw, -both_mw], [net_price, entry.price[0], bought.price]
    return Order(np.array(mw), np.array(price), entry.details)


def _day_ahead_price(ledger: Ledger) -> Floats:
    return np.asarray(or_zero(ledger.column("fill", ledger.rules.energy, "price")))


def _refused(ledger: Ledger, steps: Sequence[Offer], award: Award, total_mw: Floats) -> Mask:
    """Where the market refused every step at its price.

    A step of 0 MW counts too: refusing its price is what tells the farm to stop. Energy that is sold
    only to cover downward reserve counts as refused.
    """
    rules, name = ledger.rules, steps[0].product
    block, highest = rules.block_of(name), known_block_mean(award.price, rules, name)
    is_taken = np.array([step.is_taken(highest) for step in steps])
    is_purchase = np.array([step.quantity_mw < 0 for step in steps])
    has_refusal = ~(is_taken | is_purchase)[:, block].all(axis=0)
    is_taken &= ~is_purchase
    if name != rules.energy:
        return np.asarray((award.mw == 0) & ((total_mw > 0) | has_refusal))
    if not has_refusal.any():
        return np.asarray(has_refusal)
    won = (ledger.column("fill", each, "mw") for each in rules.obliging("down"))
    cover_mw = sum(map(or_zero, won), 0 * total_mw)
    has_priced_sale = (is_taken & ~np.isnan([step.prices() for step in steps])).any(axis=0)[block]
    only_covers = award.mw < cover_mw + rules.products[name].step_mw - TOLERANCE_MW
    return np.asarray(has_refusal & ((award.mw == 0) | only_covers & ~has_priced_sale))
