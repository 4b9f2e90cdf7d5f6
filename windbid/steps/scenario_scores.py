"""The `scenario_scores` table: how good the first gate's scenarios of prices and volumes turned out to be."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache

import numpy as np

from windbid.arrays import Floats, sorted_quantile
from windbid.errors import DayError
from windbid.forecasts.prices import expected_prices
from windbid.forecasts.scores import ensemble_crps
from windbid.scenarios.joint import joint_day
from windbid.settings.home import Settings
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.market_prices import PriceBook
from windbid.steps.past_wind import WindRecords
from windbid.steps.rows import DailyRows
from windbid.steps.scenarios import Sampler
from windbid.strategies.co_optimised import DRAWS


def score_scenarios(
    forecasts: ForecastBook,
    sampler: Sampler,
    prices: PriceBook,
    wind: Callable[[], WindRecords],
    settings: Settings,
    days: Sequence[date],
) -> DailyRows:
    """For each portfolio that bids on them. A day without scenarios or prices has no rows."""
    result, wind = DailyRows(), cache(wind)
    for name, portfolio, rules in settings.traded_days(days):
        if not settings.optimises(name):
            continue
        gate, units = rules.first_gate, settings.market_of(name).price_units()
        with result.attempt(name, rules.day) as rows, suppress(DayError):
            known = prices.year(portfolio.market, rules, gate, learns=bool(portfolio.storage))
            day = joint_day(
                known,
                rules,
                portfolio.contract_on(rules.day),
                wind().at(name, portfolio.sites, rules, gate),
                np.sum(
                    [site.point_mw for site in forecasts.at(name, portfolio.sites, rules, gate)],
                    axis=0,
                ),
                sampler.draw(name, rules, gate, "bids", DRAWS).power_mw["waked_mw"],
                with_calls=False,
            )
            imbalance = day.outturn.surplus_price, day.outturn.deficit_price
            scenarios = {
                **day.prices,
                **dict(zip(rules.imbalance_rule.series, imbalance, strict=False)),
            }
            unlearnt = prices.known(portfolio.market, rules, gate)
            for series, plain in expected_prices(unlearnt, rules).items():
                outcome = prices.published(portfolio.market, series, rules.periods)
                if series in scenarios and (seen := ~np.isnan(outcome + plain)).any():
                    labels = {
                        "series": series,
                        "unit": units[series],
                        "start_utc": rules.periods.start[:1],
                    }
                    rows.append(
                        labels | _scores(outcome[seen], scenarios[series][:, seen], plain[seen])
                    )
    return result


def _scores(outcome: Floats, scenarios: Floats, plain: Floats) -> dict[str, float]:
    rising = np.sort(scenarios, axis=0)
    low, high = sorted_quantile(rising, 0.1), sorted_quantile(rising, 0.9)
    return {
        "periods": len(outcome),
        "crps": max(round(ensemble_crps(outcome, scenarios).mean(), 6), 0.0),
        "plain_error": round(np.abs(plain - outcome).mean(), 6),
        "mean_error": round(np.abs(scenarios.mean(axis=0) - outcome).mean(), 6),
        "within_band": round(((low - 1e-6 <= outcome) & (outcome <= high + 1e-6)).mean(), 6),
    }
