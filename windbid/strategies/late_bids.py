"""The bids that follow the awards: corrections in the intraday auctions, and balancing energy."""

from collections.abc import Mapping

import numpy as np

from windbid.arrays import Floats
from windbid.markets.clearing import Award
from windbid.markets.model import DayRules

MARGIN = 1.0
"""Per MWh: how much a balancing bid asks beyond its cost."""


def correction_mw(
    position_mw: Floats, change_mw: Floats, lowest_mw: Floats, highest_mw: Floats, step_mw: float
) -> Floats:
    """What to sell for a change in the expected output; below zero, to buy back.

    The position is not taken under the downward reserve, and ends within what the plant can give.
    """
    most_mw = np.floor((highest_mw - position_mw) / step_mw + 1e-6)
    least_mw = np.ceil((np.minimum(lowest_mw, position_mw) - position_mw) / step_mw - 1e-6)
    steps = np.minimum(np.maximum(np.round(change_mw / step_mw), least_mw), most_mw)
    return np.asarray((steps * step_mw).round(6) + 0.0)


def balancing_bids(
    award: Mapping[str, Award],
    spare_mw: Mapping[str, Floats],
    cost: Floats,
    rules: DayRules,
    margin: float = MARGIN,
) -> dict[str, tuple[Floats, Floats]]:
    """By product, the quantities and prices. `cost` is that of producing a MWh, less its support.

    Awards oblige their bids. `spare_mw` is what else could be turned `up` or `down`.
    """
    obliged_mw = {name: np.zeros(len(rules.periods)) for name in rules.balancing}
    for reserve in (*rules.obliging("up"), *rules.obliging("down")):
        if reserve in award:
            obliged_mw[str(rules.products[reserve].obliges)] += award[reserve].mw
    bids = {}
    for name, product in rules.balancing.items():
        step_mw, wanted_mw = product.step_mw, obliged_mw[name]
        least_mw = (
            np.ceil(np.maximum(wanted_mw, product.min_mw) / step_mw - 1e-6)
            * step_mw
            * (wanted_mw > 0)
        )
        if name == rules.voluntary(product.direction):
            wanted_mw = wanted_mw + np.maximum(spare_mw.get(product.direction, 0), 0)
        quantity_mw = np.floor(wanted_mw / step_mw + 1e-6) * step_mw
        price = np.clip(cost + product.sign * margin, -product.price_limit, product.price_limit)
        bids[name] = (
            np.maximum(quantity_mw * (quantity_mw >= product.min_mw), least_mw).round(6),
            price.round(2),
        )
    return bids
