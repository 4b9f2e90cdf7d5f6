"""A trading day as one stream of events in time order."""

from collections.abc import Collection, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from windbid.arrays import Instants, Mask
from windbid.markets.model import DayRules


class Happening(IntEnum):
    """Those at one moment happen in this order."""

    RESULT = 0
    DELIVERY = 1
    GATE = 2


class Event(NamedTuple):
    time: int
    what: Happening
    products: tuple[str, ...]
    """The day-before auctions that share a gate are bid together. Any other gate has one product."""
    blocks: Mask
    """The periods that a later gate closes, or that have been delivered."""


NO_STEPS = 0, 0


def deciding_news(news: Collection[int], first_gate: int, last_gate: int) -> list[int]:
    """Of the news before the first open gate only the last counts, and so it is after the last gate."""
    before = [each for each in news if each <= first_gate]
    between = [each for each in news if first_gate < each <= last_gate]
    after = [each for each in news if each > max(first_gate, last_gate)]
    return [*sorted(before)[-1:], *between, *sorted(after)[-1:]]


def day_events(rules: DayRules, news: Collection[int], steps: tuple[int, int]) -> list[Event]:
    """`news` are the moments at which real results came. Each may bear on any product that had closed.

    Each period has events of its own from the first to the last moment of `steps`. Outside that time,
    neighbouring periods' events are joined where no auction or news lies between. That gives the same
    orders wherever the periods do not bear on each other, and is much faster.
    """
    return list(_day_events(rules, tuple(news), steps))


@lru_cache(maxsize=8)
def _day_events(rules: DayRules, news: tuple[int, ...], steps: tuple[int, int]) -> list[Event]:
    """A day's strategies share its events."""
    traded, whole_day = rules.traded, np.ones(len(rules.periods), bool)
    auctions = [*rules.products, *sorted(rules.intraday, key=rules.gate)]
    edges = np.sort([*news, *map(rules.gate, auctions), *map(rules.result_time, auctions), *steps])

    def by_period(what: Happening, products: tuple[str, ...], times: Instants) -> Iterator[Event]:
        is_step = (steps[0] <= times) & (times <= steps[1])
        groups = np.where(is_step, times, np.searchsorted(edges, times, "right"))
        in_group = groups == np.unique(groups)[:, None]
        for time, blocks in zip((times * in_group).max(axis=1).tolist(), in_group, strict=True):
            yield Event(time, what, products, blocks)

    events = list(by_period(Happening.DELIVERY, (), rules.periods.end))
    for gate in rules.gates:
        closing = tuple(name for name in rules.products if rules.gate(name) == gate)
        events.append(Event(gate, Happening.GATE, closing, whole_day))
    for name, product in traded.items():
        if product.is_day_before:
            events.append(Event(rules.result_time(name), Happening.RESULT, (name,), whole_day))
            continue
        events += by_period(Happening.GATE, (name,), product.gates)
        # A continuous order is filled as soon as it is placed, and so just after its gate.
        results = np.maximum(product.results, product.gates + 1)
        events += by_period(Happening.RESULT, (name,), results)
    in_order = [*auctions, *(name for name in traded if name not in auctions)]
    for time in news:
        closed = tuple(n for n in in_order if rules.gate(n) < time or n == rules.continuous)
        events.append(Event(time, Happening.RESULT, closed, whole_day))
    return sorted(events, key=lambda event: (event.time, event.what))
