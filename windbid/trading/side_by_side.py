"""Several strategies' ledgers of one day, laid end to end, so that they are settled in one pass.

Without storage no period of a settlement bears on another, and NumPy takes hardly longer for twenty
days' periods than for one's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from windbid.markets.orders import BLANKS, Order
from windbid.plant.limits import Grid
from windbid.settlement.revenue import Outturn
from windbid.settlement.site_terms import SiteTerms
from windbid.trading.ledger import BINDING, Ledger

ByPeriod = TypeVar("ByPeriod", Grid, Outturn, SiteTerms)


def end_to_end(ledgers: Sequence[Ledger]) -> Ledger:
    """One ledger on the repeated day. The ledgers must have fills in the same intraday auctions."""
    if len(ledgers) == 1:
        return ledgers[0]
    joined = Ledger(ledgers[0].rules.repeated(len(ledgers)))
    for kind, name in sorted({key for each in ledgers for key in each.keys}):
        joined.post(kind, name, _joined([each.get(kind, name) for each in ledgers]))
    return joined


def _joined(entries: Sequence[Order | None]) -> Order:
    stated = [(place, entry) for place, entry in enumerate(entries) if entry]
    steps, blocks = max(entry.mw.shape for _, entry in stated)
    details = {name for _, entry in stated for name in entry.details}.intersection(BINDING)
    shape = steps, len(entries), blocks
    columns = {n: np.full(shape, BLANKS.get(n, np.nan)) for n in ("mw", "price", *details)}
    columns["mw"][0] = np.nan
    for place, entry in stated:
        for name, values in entry.columns.items():
            if name in columns:
                columns[name][: len(entry.mw), place] = values
    return Order.of_columns({name: each.reshape(steps, -1) for name, each in columns.items()})


def repeated(day: ByPeriod, copies: int) -> ByPeriod:
    """With each of its arrays, which have periods on the last axis, so many times."""
    if copies == 1:
        return day
    tiled: dict[str, Any] = {
        name: np.tile(each, copies)
        for name, each in vars(day).items()
        if isinstance(each, np.ndarray) and each.ndim
    }
    return replace(day, **tiled)
