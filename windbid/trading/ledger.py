"""One strategy's day as its orders, fills and activations, and the commitments that follow from them."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from windbid.arrays import Columns, Floats, Mask, or_zero, rows_by_key
from windbid.errors import DayError
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer
from windbid.markets.order_limits import HELD_BACK
from windbid.markets.orders import BLANKS, STORAGE_PLAN, Order, blank_column
from windbid.plant.commitments import SIGNS, Commitments, StoragePlan
from windbid.tables.registry import TABLES

Kind = Literal["order", "fill", "activation"]
LABELS = {"portfolio", "strategy", "delivery_date", "kind", "product", "segment", "currency"}
PLACES = {"start_utc", "end_utc", "step"}
STATED = [name for name in TABLES["ledger"].columns if name not in LABELS | PLACES]
"""The columns of `ledger` that an entry holds."""
BINDING = ("stops_below", "curtails", "market_volume_mw", *STORAGE_PLAN)
"""Those that bear on commitments and settlement, beside `mw` and `price`."""
UNSTATED = {name: BLANKS.get(name, np.nan) for name in STATED}


class Ledger:
    """An entry holds one kind of row for one product. It is NaN MW where it has no row.

    Orders are by their product's blocks, and fills and activations by period.
    """

    def __init__(self, rules: DayRules) -> None:
        self.rules = rules
        self._entries: dict[tuple[Kind, str], Order] = {}
        self._commitments: Commitments | None = None

    def get(self, kind: Kind, product: str) -> Order | None:
        return self._entries.get((kind, product))

    def entries(self) -> Iterable[Order]:
        return self._entries.values()

    @property
    def keys(self) -> Iterable[tuple[Kind, str]]:
        """Each entry's kind and product."""
        return self._entries.keys()

    def has_orders(self, *segments: str) -> bool:
        traded = self.rules.traded
        return any(kind == "order" and traded[n].segment in segments for kind, n in self._entries)

    @property
    def is_recorded(self) -> bool:
        """Whether any of its orders was made before its gate."""
        orders = (entry for (kind, _), entry in self._entries.items() if kind == "order")
        return any(isinstance(name, str) for each in orders for name in each.column("order_id")[0])

    def add_order(self, product: str, order: Order, blocks: Mask) -> None:
        """Append what went to the gates of some blocks."""
        if not blocks.all():
            earlier = self.get("order", product) or Order.single(np.full(len(blocks), np.nan))
            order = order.only_in(blocks, earlier)
        self.post("order", product, order)

    def post(self, kind: Kind, product: str, entry: Order) -> None:
        """Set all that is known so far. A real result thus takes the place of a simulated one."""
        self._entries[kind, product], self._commitments = entry, None

    def offers(self, product: str) -> list[Offer]:
        """A day-before order as a strategy's offers. A reserve of which nothing was offered has none."""
        if (order := self.get("order", product)) is None:
            return []
        if product != self.rules.energy and not order.stated_mw.any():
            return []
        return Order(order.stated_mw, order.price).offers(product)

    def column(self, kind: Kind, product: str, name: str) -> Any:
        """An entry's first step, by period."""
        count = len(self.rules.periods)
        if (entry := self.get(kind, product)) is None:
            return np.full(count, np.nan) if name == "mw" else blank_column(name, count)
        values = entry.column(name)[0]
        return values if len(values) == count else values[self.rules.block_of(product)]

    def awaited(self, now: int) -> list[str]:
        """The day-before products whose results later decisions need, and lack in some period."""
        rules, found = self.rules, []
        for name in rules.products:
            if fill := self.get("fill", name):
                is_lacking = bool(np.isnan(np.where(fill.mw != 0, fill.mw + fill.price, 0)).any())
            else:
                is_lacking = name == rules.energy or bool(self.offers(name))
            # An intraday auction cannot wait for a reserve's later one.
            is_to_come = rules.intraday and name != rules.energy and rules.gate(name) >= now
            if is_lacking and not is_to_come:
                found.append(name)
        return found

    def stopped_before(self, auction: str | None = None) -> Mask:
        """Where the farm is curtailed after the auctions before this one, or after all of them."""
        rules, stopped = self.rules, self.column("fill", self.rules.energy, "curtails")
        for name in sorted(rules.intraday, key=rules.gate):
            if name == auction:
                break
            if self.get("fill", name):
                stopped = self.column("fill", name, "curtails")
        return np.asarray(stopped)

    def storage_sold_mw(self) -> Floats:
        """Storage's part of what the auctions took. It is NaN if the day-ahead order does not state one.

        What an auction left unfilled is missing from storage's trade first.
        """
        rules = self.rules
        sold_mw = self.column("order", rules.energy, "storage_mw")
        # A stopped farm's step is refused, and storage's part of that step with it.
        bought_mw = np.minimum(self.column("fill", rules.energy, "mw"), 0)
        sold_mw = np.where(
            self.column("fill", rules.energy, "curtails"), bought_mw + 0 * sold_mw, sold_mw
        )
        for name in sorted(rules.intraday, key=rules.gate):
            if order := self.get("order", name):
                change_mw = or_zero(order.column("storage_mw")[0] - sold_mw)
                wanted_mw = order.traded_mw(self.column("fill", name, "price"))
                unfilled_mw = or_zero(wanted_mw - self.column("fill", name, "mw"))
                lowest_mw, highest_mw = np.minimum(change_mw, 0), np.maximum(change_mw, 0)
                sold_mw = sold_mw + change_mw - unfilled_mw.clip(lowest_mw, highest_mw)
        return np.asarray(sold_mw)

    def commitments(self) -> Commitments:
        """What the fills and activations so far oblige. A missing price counts as 0."""
        if self._commitments is None:
            self._commitments = self._sum_up()
        return self._commitments

    def _sum_up(self) -> Commitments:
        groups: dict[str, dict[str, Award]] = {"awards": {}, "trades": {}, "calls": {}}
        storage_calls_mw, reserve_calls = dict[str, Floats](), dict[str, Award]()
        plan, traded = None, self.rules.traded
        for (kind, name), entry in self._entries.items():
            mw, segment = entry.stated_mw, traded[name].segment
            if kind == "order" and segment == "continuous":
                power_mw, *reserve_mw = (
                    or_zero(entry.column(f"storage{part}_mw")[0]) for part in ("", "_up", "_down")
                )
                plan = StoragePlan(power_mw, np.array(reserve_mw))
            elif kind == "order" and segment == "intraday" and not self.get("fill", name):
                # Until its result, a sale or purchase at any price is as good as made.
                groups["trades"][name] = Award((mw * np.isnan(entry.price)).sum(axis=0), 0 * mw[0])
            elif kind == "activation" and segment == "capacity":
                called_mw, price = np.zeros((2, 4, len(self.rules.periods)))
                called_mw[: len(mw)], price[: len(mw)] = np.abs(mw), entry.stated_price
                reserve_calls[name] = Award(called_mw[:2], price[:2])
                storage_calls_mw[name] = called_mw[2:]
            elif kind != "order":
                is_award = traded[name].is_day_before
                group = "calls" if kind == "activation" else "awards" if is_award else "trades"
                volume_mw = entry.column("market_volume_mw")[0] if is_award else np.nan
                groups[group][name] = Award(mw[0], entry.stated_price[0], volume_mw)
                for step in range(1, len(mw)):  # what was both sold and bought, and adds up to 0 MW
                    groups[group][f"{name}, {step}"] = Award(mw[step], entry.stated_price[step])
        return Commitments(
            self.rules,
            groups["awards"],
            groups["trades"],
            groups["calls"],
            self.stopped_before(),
            plan,
            storage_calls_mw,
            reserve_calls,
        )

    def post_calls(self, called: Commitments, periods: Mask) -> None:
        """Book each reserve's calls in some periods.

        Steps 0 and 1 are the market's calls, upward and downward. Steps 2 and 3 only drain storage.
        """
        rules, nothing = self.rules, np.zeros((2, len(periods)))
        for name in called.steady_calls_mw:
            market = called.reserve_calls.get(name, Award(nothing, nothing))
            steps_mw = SIGNS * market.mw, SIGNS * called.storage_calls_mw.get(name, nothing)
            details = {"known_at": rules.periods.end, "gate_utc": rules.gate(name)}
            price = np.concatenate([market.price.round(6), nothing])
            mw = np.concatenate(steps_mw) * periods + 0.0
            self.post("activation", name, Order(mw, price, details | {"origin": "simulated"}))

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows of the table `ledger`, an entry at a time."""
        for (kind, name), entry in self._entries.items():
            product = self.rules.traded[name]
            spans = product.blocks if kind == "order" else self.rules.periods
            step, place = np.nonzero(
                _has_row(kind, entry, is_reserve=product.segment == "capacity")
            )
            cell = step * len(spans) + place
            columns = {name: entry.column(name).take(cell) for name in entry.details}
            columns |= {"mw": entry.mw[step, place], "price": entry.price[step, place]}
            yield (
                UNSTATED
                | {column: _rounded(values) for column, values in columns.items()}
                | {"start_utc": spans.start[place], "end_utc": spans.end[place], "step": step}
                | {"kind": kind, "product": name, "segment": product.segment}
                | {"currency": self.rules.currency}
            )

    def as_stored(self, rules: DayRules) -> "Ledger":
        """What binds the strategy, in the order and with the rounding that `rows` and `of_rows` give."""
        stored = Ledger(rules)
        for key, entry in sorted(self._entries.items()):
            binding = {n: _rounded(np.asarray(e)) for n, e in entry.details.items() if n in BINDING}
            stored.post(*key, Order(_rounded(entry.mw), _rounded(entry.price), binding))
        return stored

    @classmethod
    def of_rows(cls, rows: Columns | None, rules: DayRules, remedy: str) -> "Ledger":
        """The inverse of `rows`. The `remedy` is for rows that do not fit the day's products."""
        ledger = cls(rules)
        if rows is None:
            return ledger
        stated = [name for name in STATED if name in rows]
        for (kind, name), mine in sorted(rows_by_key(rows["kind"], rows["product"]).items()):
            product = rules.traded.get(name)
            if product is None and not rows["mw"][mine].any():
                continue
            spans = product.blocks if product and kind == "order" else rules.periods
            start, end, step = (rows[each][mine] for each in ("start_utc", "end_utc", "step"))
            place = spans.index_of(start)
            if (
                product is None
                or not ((spans.start[place] == start) & (spans.end[place] == end)).all()
            ):
                raise DayError(
                    f"there are {name} bids for blocks that the settings do not have on this day; {remedy}"
                )
            shape = int(step.max()) + 1, len(spans)
            columns = {column: blank_column(column, shape) for column in stated}
            columns["mw"][0], cell = np.nan, step * len(spans) + place
            for column, values in columns.items():
                values.put(cell, rows[column][mine])
            ledger.post(kind, name, Order.of_columns(columns))
        return ledger


def _rounded(values: NDArray[Any]) -> NDArray[Any]:
    return values.round(6) + 0.0 if values.dtype == float else values


def _has_row(kind: Kind, entry: Order, *, is_reserve: bool) -> Mask:
    """An order of energy keeps the zeros of its first step, so that every period shows as bid.

    One of reserve keeps a zero only where it was withdrawn or held back, or as its one row if it is empty.
    """
    is_stated, is_first = ~np.isnan(entry.mw), np.arange(len(entry.mw))[:, None] == 0
    has_power = is_stated & (entry.mw != 0)
    if kind != "order":
        return np.asarray(has_power | is_stated & is_first & (kind == "fill"))
    if not is_reserve:
        return np.asarray(has_power | is_stated & (is_first | ~np.isnan(entry.price)))
    has_cause = (entry.column("origin") == "trader") | (entry.column("breach_action") == HELD_BACK)
    has_row = has_power | is_stated & is_first & has_cause
    if not has_row.any():
        has_row[0, is_stated[0].argmax()] = True
    return np.asarray(has_row)
