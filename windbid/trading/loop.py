"""The one loop over a day's gates, results and deliveries, for backtests and live runs alike."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from windbid.arrays import Floats, Mask
from windbid.days import END_OF_TIME
from windbid.errors import DayError, UpstreamError
from windbid.forecasts.newest import NewestForecast
from windbid.markets.activation import ExpectedCalls
from windbid.markets.clearing import Award
from windbid.markets.day_product import DayProduct
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, within_share_of_energy
from windbid.markets.orders import Order
from windbid.markets.reserve_calls import ReserveCalls
from windbid.plant.limits import Plant
from windbid.plant.operation import Charge
from windbid.plant.storage import Storage
from windbid.scenarios.calls import expected_calls, expected_reserve_calls
from windbid.settlement.recharging import recharging_price
from windbid.strategies.base import GateStrategy, Strategy
from windbid.strategies.later_gates import LaterGate
from windbid.strategies.outlook import Outlook
from windbid.strategies.solving import SolveError
from windbid.timeline import Timeline
from windbid.trading.auction_bids import known_awards, offers_due, order_of
from windbid.trading.events import NO_STEPS, Event, Happening, day_events, deciding_news
from windbid.trading.exchange import Exchange
from windbid.trading.gatekeeper import Gatekeeper, require_numbers
from windbid.trading.holdings import day_before_exposure, later_exposure
from windbid.trading.ledger import Ledger
from windbid.trading.proposals import broken_later_rule, day_before_proposal, later_proposal

CANNOT_RECHARGE = (
    "bids balancing energy without continuous trading, so only auctions restore its charge"
)


@dataclass(frozen=True, eq=False)
class TradingDay:
    """One portfolio's day. Each function of a time gives what was known by then."""

    rules: DayRules
    capacity_mw: float
    outlook_at: Callable[[int], Outlook]
    forecast: NewestForecast
    prices_at: Callable[[int], Callable[[str], Timeline]]
    plant_at: Callable[[int], Plant]
    delivered: Callable[[], tuple[Plant, Floats]]
    """The plant and the wind as they turned out. The loop uses only the periods that have ended."""


@dataclass(frozen=True, eq=False)
class Closed:
    """Gates that no strategy is asked at. What went to them stands, even if that was nothing."""

    orders: Ledger
    blocks: Mapping[str, Mask] = field(default_factory=dict)
    """By product."""

    def has(self, product: str) -> bool:
        return product in self.blocks and bool(self.blocks[product].all())

    @classmethod
    def on_offers(cls, offers: Sequence[Offer], rules: DayRules) -> "Closed":
        """Every day-before gate, closed on these offers."""
        orders = Ledger(rules)
        for name in rules.products:
            _append(orders, name, order_of([o for o in offers if o.product == name], name, rules))
        return cls(orders).with_all(rules.products)

    def with_those_after(self, time: int) -> "Closed":
        """With every gate after this time closed too."""
        later = {name: each.gates > time for name, each in self.orders.rules.traded.items()}
        return replace(
            self, blocks={n: each | self.blocks.get(n, False) for n, each in later.items()}
        )

    def with_all(self, products: Iterable[str]) -> "Closed":
        """With every gate of these products closed too."""
        return replace(self, blocks={**self.blocks, **dict.fromkeys(products, np.ones(1, bool))})


class DayLoop:
    """Takes one strategy through one day."""

    def __init__(
        self,
        day: TradingDay,
        exchange: Exchange,
        strategy: Strategy,
        closed: Closed | None = None,
        keeper: Gatekeeper | None = None,
        *,
        trades_continuously: bool = False,
    ) -> None:
        """Hindsight and trials of variants go without a `keeper`, as their orders are never sent."""
        self._day, self._rules, self._strategy = day, day.rules, strategy
        self.exchange, self.ledger = (
            replace(exchange, flags=dict(exchange.flags)),
            Ledger(day.rules),
        )
        self._closed, self._keeper = closed or Closed(Ledger(day.rules)), keeper
        self._trades_continuously = trades_continuously
        self.submitted: dict[str, list[Offer]] = {}
        self.flags: list[str] = []
        """Where the strategy could not bid in its usual way: what it did instead, and why."""
        self._kept: dict[Any, Any] = {}
        self._ended = 0
        self._charge = Charge()
        """What delivery has left."""

    def run(self, until: int = END_OF_TIME) -> "DayLoop":
        """Walk the events up to a time. What came of them is in `ledger`."""
        first, last = self._open_span()
        stepwise = first <= last and (self._rebids or self._strategy.takes_later_gates)
        news = deciding_news([each for each in self.exchange.news if each <= until], first, last)
        # A gate's own result comes a moment after it.
        for event in day_events(self._rules, news, (first, last + 1) if stepwise else NO_STEPS):
            if event.time > until:
                break
            if event.what == Happening.RESULT:
                self._take_results(event)
            elif event.what == Happening.DELIVERY:
                self._deliver(event)
            elif self._rules.traded[event.products[0]].is_day_before:
                self._bid_day_before(event)
            else:
                self._bid_later(self._rules.traded[event.products[0]], event)
        return self

    def _open_span(self) -> tuple[int, int]:
        """The first and the last gate at which the strategy may be asked."""
        first, last = END_OF_TIME, 0
        for name, product in self._rules.traded.items():
            if not (product.is_day_before or self._is_traded(product)):
                continue
            gates, is_closed = product.gates, self._closed.blocks.get(name)
            is_followed = product.segment == "continuous" and self._follows_position
            if is_closed is not None and not is_followed:
                gates = gates[~is_closed | np.zeros(len(gates), bool)]
            if len(gates):
                first, last = min(first, int(gates[0])), max(last, int(gates[-1]))
        return first, last

    @cached_property
    def _has_wind(self) -> bool:
        return self._day.plant_at(self._rules.last_gate).has_wind

    @cached_property
    def _has_continuous_market(self) -> bool:
        continuous = self._rules.traded[self._rules.continuous]
        return self._trades_continuously and self.exchange.can_trade(continuous)

    @property
    def _rebids(self) -> bool:
        """Storage alone only follows its position where it cannot trade."""
        return self._trades_continuously and (self._has_wind or self._has_continuous_market)

    @property
    def _follows_position(self) -> bool:
        return not (self._has_wind or self._rebids or self._strategy.takes_later_gates)

    def _take_results(self, event: Event) -> None:
        for name in event.products:
            self.exchange.post_result(self.ledger, name, event.time)
        if event.time in self.exchange.news:  # a real result may change what was delivered
            self._charge = Charge()
            self._call_reserves()

    def _deliver(self, event: Event) -> None:
        """Only storage's re-plans need the calls before the day's last period has ended."""
        ends = self._rules.periods.end
        self._ended = int(np.searchsorted(ends, min(event.time, self.exchange.now), "right"))
        if self._storage or event.blocks[-1]:
            self._call_reserves()

    @property
    def _storage(self) -> Storage | None:
        return self._day.plant_at(self._rules.last_gate).storage

    def _call_reserves(self) -> None:
        """Book what the reserves were called for without a bid, in the periods that have ended."""
        if self._ended and self.ledger.get("fill", self._rules.energy):
            commitments = self.ledger.commitments()
            calls = self.exchange.pro_rata_calls(commitments.awards[self._rules.energy].price)
            called = commitments.called(calls, self._storage)
            self.ledger.post_calls(called, np.arange(len(self._rules.periods)) < self._ended)

    def _bid_day_before(self, event: Event) -> None:
        closed = self._closed
        for name in filter(closed.has, event.products):
            if order := closed.orders.get("order", name):
                self.ledger.post("order", name, order)
        due = {name: closed.orders.offers(name) for name in event.products if closed.has(name)}
        if products := [name for name in event.products if name not in due]:
            assert isinstance(self._strategy, GateStrategy)
            outlook = self._outlook(event.time, self.submitted | due)
            outlook = replace(outlook, awards=known_awards(outlook, self.ledger))
            due |= self._place(offers_due(self._strategy, outlook, products), products, outlook)
        self.submitted = self.submitted | due

    def _place(
        self, made: Mapping[str, list[Offer]], products: Sequence[str], outlook: Outlook
    ) -> dict[str, list[Offer]]:
        """Check and append each product's offers beside those before it: energy, then a trader's."""
        rules, keeper, placed = self._rules, self._keeper, dict[str, list[Offer]]()
        if keeper is None:
            for name in products:
                require_numbers(order := order_of(made[name], name, rules), name)
                _append(self.ledger, name, order)
            return {name: made[name] for name in products}
        for name in sorted(products, key=lambda n: (n != rules.energy, not keeper.intervenes(n))):
            offers, seen = made[name], replace(outlook, submitted={**outlook.submitted, **placed})
            energy = placed.get(rules.energy, made[rules.energy])
            if energy is not made[rules.energy]:  # reserves that are tied to it follow its change
                together = within_share_of_energy([*energy, *offers], rules, outlook.bid_limit_mw)
                offers = together[len(energy) :]
            exposure = day_before_exposure(
                name, seen, self._day.forecast, keeper.limits, keeper.capacity_mw
            )
            proposal = day_before_proposal(offers, energy, seen, exposure)
            if self._strategy.prices_buying_back and rules.gate(rules.energy) < outlook.gate:
                proposal = replace(proposal, own_exposure=exposure.without_sales())
            _append(self.ledger, name, order := keeper.admit(proposal))
            placed[name] = offers if order.mw is proposal.order.mw else self.ledger.offers(name)
        return {name: placed[name] for name in products}

    def _outlook(self, time: int, submitted: Mapping[str, list[Offer]]) -> Outlook:
        outlook, plant = self._day.outlook_at(time), self._day.plant_at(time)
        return replace(
            outlook,
            rules=self._rules,
            gate=time,
            submitted=submitted,
            storage=plant.storage or outlook.storage,
            grid=plant.grid,
            trades_continuously=self._has_continuous_market,
            warn=self.flags.append,
        )

    def _bid_later(self, product: DayProduct, event: Event) -> None:
        name = product.name
        sent = self._closed.orders.get("order", name)
        if not (sent or self._is_traded(product)):
            return
        is_closed = event.blocks & self._closed.blocks.get(name, False)
        if product.segment == "continuous" and self._follows_position and sent:
            is_closed &= (
                sent.mw[0] != 0
            )  # a plan that was recorded before the last fill is out of date
        if is_closed.any() and sent:
            self.ledger.add_order(name, sent, is_closed)
        closing = event.blocks & ~is_closed
        if not (closing.any() and self._is_traded(product) and self._knows_position(event.time)):
            return
        gate = self._later_gate(product, event.time, closing)
        try:
            order = self._strategy.bid_later(gate) or self._strategy.usual_order(gate)
        except SolveError as error:  # which must not cost the day its other orders
            self.flags.append(f"makes no {name} order in some periods, as {error}")
            order = None
        if order:
            if product.segment == "continuous" and not gate.is_priced:
                order = replace(order, mw=np.zeros_like(order.mw))  # storage's plan stands
            if product.opens > product.blocks.start[0]:
                nothing = Order.single(np.zeros(len(closing)))
                order = order.only_in(product.blocks.start >= product.opens, nothing)
        if self._follows_position and gate.commitments.obliged_mw.any():
            self.flags.append(CANNOT_RECHARGE)
        if order := self._admitted(order, gate):
            _append(self.ledger, name, order, closing)

    def _admitted(self, order: Order | None, gate: LaterGate) -> Order | None:
        keeper = self._keeper
        if keeper is None and order:
            require_numbers(order, gate.product.name, gate.closing)
        if keeper is None or not (order or keeper.intervenes(gate.product.name)):
            return order
        is_live = gate.time > keeper.live_after
        if order and not is_live and not order.mw[:, gate.closing].any():
            return order
        if order and is_live and (fault := broken_later_rule(gate, order, gate.closing)):
            raise DayError(fault)
        exposure = later_exposure(gate, self.ledger, keeper.limits, keeper.capacity_mw)
        return keeper.admit(later_proposal(order, gate, exposure))

    def has_decided(self, name: str) -> bool:
        """Whether the walk made a later product's orders, or found that there are none to make."""
        return self._knows_position(int(self._rules.traded[name].gates[-1]))

    def _is_traded(self, product: DayProduct) -> bool:
        if product.segment == "continuous":
            return self._trades_continuously or not self._has_wind
        return product.segment == "balancing" or self.exchange.can_trade(product)

    def _knows_position(self, time: int) -> bool:
        """Whether the day-before results that are due by this time have come."""
        awaited = self.ledger.awaited(self.exchange.now)
        return not any(
            name == self._rules.energy or self._rules.result_time(name) <= time for name in awaited
        )

    def _later_gate(self, product: DayProduct, time: int, closing: Mask) -> LaterGate:
        day, ledger, energy = self._day, self.ledger, self._rules.energy
        commitments, plant = ledger.commitments(), day.plant_at(time)
        all_closed = {name: list[Offer]() for name in self._rules.products}
        gate = LaterGate(
            product,
            time,
            closing,
            commitments,
            plant,
            self.exchange.contract,
            day.capacity_mw,
            day.forecast,
            lambda: replace(self._outlook(time, all_closed), awards=commitments.awards),
            lambda at: day.prices_at(min(at, time)),
            ledger.column("fill", energy, "curtails"),
            ledger.column("order", energy, "origin") == "trader",
            self.exchange.can_trade(product) and not self._was_missed(product, time),
            kept=self._kept,
            warn=self.flags.append,
            trades_continuously=self._has_continuous_market,
        )
        is_followed = product.segment == "continuous" and not self._rebids
        if product.segment == "balancing" or is_followed or plant.storage is None:
            return gate
        period = int(np.searchsorted(self._rules.traded[self._rules.continuous].gates, time))
        charge = self._projected(plant, period, time)
        return replace(
            gate,
            stored_at=period,
            stored_mwh=charge.stored_mwh,
            drawn_mwh=charge.drawn_mwh,
            storage_sold_mw=ledger.storage_sold_mw() if plant.has_wind else commitments.sold_mw,
            expected_calls=self._expected_calls if product.segment == "continuous" else {},
            expected_reserve_calls=self._expected_reserve_calls,
        )

    def _was_missed(self, product: DayProduct, time: int) -> bool:
        """Whether a live continuous gate passed without an order. Storage's plan then counts on no trade."""
        exchange = self.exchange
        is_market = product.segment == "continuous" and not exchange.contract.has_buyer
        return is_market and exchange.is_live and time <= exchange.now

    def _projected(self, plant: Plant, period: int, time: int) -> Charge:
        """At a period's start: as measured or delivered so far, then as planned with the expected calls."""
        assert plant.storage
        commitments = self.ledger.commitments()
        if not np.isnan(plant.measured_mwh).all():  # a reading may have come for any period
            self._charge = Charge()
        if self._charge.period < self._ended:
            actual, wind_mw = self._day.delivered()
            actual = replace(actual, measured_mwh=plant.measured_mwh)
            self._charge = self._charge.after(actual, commitments, wind_mw, self._ended)
        if self._charge.period == period:
            return self._charge.after(plant, commitments, commitments.sold_mw, period)
        calls = {
            name: Award(
                self._rules.balancing[name].sign * share * commitments.obliged_in(name), share
            )
            for name, (share, _) in self._expected_calls.items()
        }
        for name, ordered in commitments.calls.items():  # which may have come before their periods
            guessed = calls.get(name, ordered)
            calls[name] = Award(np.where(ordered.mw, ordered.mw, guessed.mw), guessed.price)
        expected = replace(commitments, calls=calls)
        expected = expected.called(self._expected_reserve_calls, plant.storage)
        return self._charge.after(plant, expected, self._day.forecast.power_mw(0.5, time), period)

    @cached_property
    def _expected_calls(self) -> dict[str, ExpectedCalls]:
        """By balancing product, what the day's first re-plan expects to be called of its obligation."""
        rules, commitments = self._rules, self.ledger.commitments()
        price = commitments.awards[rules.energy].price
        costs = [self.exchange.contract.net_cost(price)] * 2
        if self._storage and not self._has_wind:
            costs = list(recharging_price(self._storage, self.exchange.contract, rules, price))
        known = self._day.prices_at(rules.gate(rules.continuous))
        return {
            name: expected_calls(product, known, rules, price, costs[product.sign < 0], obliged_mw)
            for name, product in rules.balancing.items()
            if (obliged_mw := commitments.obliged_in(name)).any()
        }

    @cached_property
    def _expected_reserve_calls(self) -> dict[str, ReserveCalls]:
        """By reserve, what the day's first re-plan expects to be called pro rata."""
        rules = self._rules
        known = self._day.prices_at(min(map(rules.gate, [*rules.intraday, rules.continuous])))
        price = self.ledger.commitments().awards[rules.energy].price
        return expected_reserve_calls(known, rules, self.exchange.contract, price)


def replay(orders: Ledger, exchange: Exchange, storage: Storage | None = None) -> Ledger:
    """What came of orders that are all made. No forecast or strategy is needed."""

    def unknown(*_: object) -> NoReturn:
        raise UpstreamError("a replay has no forecasts")

    rules = exchange.rules
    day = TradingDay(
        rules,
        0,
        unknown,
        NewestForecast(rules, unknown),
        unknown,
        lambda _: Plant(storage),
        unknown,
    )
    return DayLoop(day, exchange, Strategy(), Closed(orders).with_all(rules.traded)).run().ledger


def _append(ledger: Ledger, name: str, order: Order, blocks: Mask | None = None) -> None:
    """Append a new order, which is known at its gate. Only the first step of energy has a price at 0 MW."""
    product = ledger.rules.traded[name]
    has_price = order.mw != 0
    has_price[0] |= product.segment != "capacity"
    origin: Any = "strategy"
    if "origin" in order.details:
        origin = np.where(order.column("origin") == "trader", "trader", origin).astype(object)
    order = Order(order.mw, np.where(has_price, order.price, np.nan), order.details)
    order = order.having(origin=origin, known_at=product.gates, gate_utc=product.gates)
    ledger.add_order(name, order, np.ones(len(product.blocks), bool) if blocks is None else blocks)
