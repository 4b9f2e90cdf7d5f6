"""The `scenarios` table: each period's draws reduced to a few that stand for the rest."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from windbid.arrays import Floats
from windbid.days import DAY, HOUR, wall_clock
from windbid.errors import MissingDataError
from windbid.forecasts.power_outlook import site_quantiles
from windbid.forecasts.ranks import joint_probabilities
from windbid.markets.model import DayRules
from windbid.scenarios.draws import Draws, activation_shares
from windbid.scenarios.reduction import reduce_day
from windbid.seeds import seeded
from windbid.settings.home import Settings
from windbid.sources import Lookup
from windbid.steps.forecast_models import ModelStore, stored_dependence
from windbid.steps.rows import DailyRows, DayGroups
from windbid.steps.wind_forecasts import WindBook
from windbid.wakes.table import POWERS, Power


class Sampler:
    """Draws days from what was known at their gates."""

    def __init__(
        self,
        forecast_quantiles: pd.DataFrame,
        wind: WindBook,
        store: ModelStore,
        lookup: Lookup,
        settings: Settings,
    ) -> None:
        self._quantiles = DayGroups("forecast_quantiles", forecast_quantiles)
        self._wind, self._lookup, self._settings = wind, lookup, settings
        self._past = lru_cache(maxsize=1)(lambda *which: stored_dependence(store, *which)[0])
        self._durations: dict[tuple[str, str], pd.DataFrame] = {}

    def draw(self, name: str, rules: DayRules, count: int, purpose: str) -> Draws:
        portfolio = self._settings.portfolios[name]
        rng = seeded(name, rules.day, portfolio.scenarios.seed, purpose)
        shape = count, len(rules.periods)
        past = self._past(name, rules.day.replace(day=1), len(portfolio.sites))
        hour = wall_clock(rules.periods.start) % DAY // HOUR
        probabilities = joint_probabilities(past, hour, len(portfolio.sites), count, rng)
        power: dict[Power, Floats] = {each: np.zeros(shape) for each in POWERS}
        point: dict[Power, Floats] = {each: np.zeros(shape[1]) for each in POWERS}
        speeds, directions, other_mw = [], [], None
        for probability, (site_name, site) in zip(
            probabilities, portfolio.sites.items(), strict=True
        ):
            if site.wakes:
                wind = self._wind.of(name, site_name).outlook(rules, rules.first_gate)
                speeds.append(wind.speeds_ms(ndtri(probability)))
                directions.append(wind.directions_deg(rng, count))
                drawn = {each: wind.power_mw(each, speeds[-1], directions[-1]) for each in POWERS}
                central = {each: wind.point_mw(each) for each in POWERS}
            else:
                forecast = site_quantiles(
                    self._quantiles.require(name, rules.day), site_name, rules
                )
                site_mw = forecast.power_at(probability)
                other_mw = site_mw if other_mw is None else other_mw + site_mw
                drawn, central = (
                    dict.fromkeys(POWERS, site_mw),
                    dict.fromkeys(POWERS, forecast.point_mw),
                )
            for each in POWERS:
                power[each] += np.minimum(drawn[each], site.capacity_mw)
                point[each] += np.minimum(central[each], site.capacity_mw)
        return Draws(
            power, point, speeds, directions, other_mw, self._activation(name, rules, rng, count)
        )

    def _activation(
        self, name: str, rules: DayRules, rng: np.random.Generator, count: int
    ) -> Floats | None:
        series = next(
            (p.activation_series for p in rules.reserves.values() if p.activation_series), None
        )
        if series is None:
            return None
        portfolio = self._settings.portfolios[name]
        key = self._settings.markets[portfolio.market].area, series
        if key not in self._durations:
            self._durations[key] = self._lookup("neso", key[:1], key[1:])
        if self._durations[key].empty:
            raise MissingDataError(f"no {series} for {key[0]}; put the durations in inbox/neso")
        as_published = portfolio.reproduce_paper_errors
        return activation_shares(
            self._durations[key], rng, count, rules.periods.hours, as_published=as_published
        )


def make_scenarios(sampler: Sampler, settings: Settings, days: Sequence[date]) -> DailyRows:
    """Scenarios for each portfolio that has a strategy that uses them."""
    result = DailyRows()
    for name, portfolio, rules in settings.portfolio_days(days):
        if any(settings.strategy(each).uses_scenarios for each in portfolio.strategies):
            with result.attempt(name, rules.day) as rows:
                draws = sampler.draw(name, rules, portfolio.scenarios.draws, "scenarios")
                reduced = reduce_day(
                    draws, rules, portfolio.scenarios, as_published=portfolio.reproduce_paper_errors
                )
                rows.append(reduced | {"known_at": rules.first_gate})
    return result
