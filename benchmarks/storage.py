"""A year of hour-ahead solves on the kept model, beside building the Pyomo model for each.

Prices and forecasts are random; the solver's work does not depend on where they come from.
"""

import sys
import time
from datetime import date, timedelta

import numpy as np

from windbid.markets.model import Market
from windbid.storage import Storage
from windbid.strategies.storage_model import build_model
from windbid.strategies.storage_plan import StorageDay, plan_day_ahead, rebid_hour_ahead


def main(days: int) -> None:
    rng, market = np.random.default_rng(0), Market(preset="dk1")
    storage, seconds, apart = Storage(power_mw=3, energy_mwh=1.5), np.zeros(2), 0.0
    for number in range(days):
        rules = market.rules_on(date(2017, 1, 1) + timedelta(number))
        count = len(rules.periods)
        prices = {name: rng.normal(25, 12, count) for name in rules.products}
        older_mw = rng.uniform(0, 30, count)
        newer_mw = (older_mw + rng.normal(0, 3, count)).clip(0, 30)
        day = StorageDay(rules, 30, storage, True, prices, prices[rules.energy])
        bids, objectives = plan_day_ahead(day, older_mw, 0.7 * older_mw)[0], []
        for way, build in enumerate((None, build_model)):
            start = time.perf_counter()
            objectives.append(rebid_hour_ahead(day, bids, older_mw, newer_mw, build)[1])
            seconds[way] += time.perf_counter() - start
        apart = max(apart, np.abs(objectives[0] / objectives[1] - 1).max())
    print(f"{days} days: kept {seconds[0]:.1f} s, rebuilt {seconds[1]:.1f} s")
    print(
        f"{seconds[1] / seconds[0]:.0f} times faster; objectives differ by at most {apart:.1e} of their size"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 365)
