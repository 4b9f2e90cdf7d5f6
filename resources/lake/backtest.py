"""The steps from bids to settlement, run in memory on the stored forecasts."""

from dataclasses import replace
from functools import cache, partial

import pandas as pd

from resources.lake.fast_data import LakeFastData
from resources.lake.inputs import Inputs
from windbid.days import END_OF_TIME, now
from windbid.problems import Problem
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.settings.home import Settings
from windbid.steps.awards import clear_bids
from windbid.steps.bids import make_bids
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.late_bids import make_late_bids
from windbid.steps.outlooks import Outlooks
from windbid.steps.rows import DailyRows
from windbid.steps.scenarios import make_scenarios
from windbid.steps.schedules import schedule_awards
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle


class Backtest:
    """One portfolio's days. Nothing that was really bid or awarded counts here, and nothing is stored."""

    def __init__(self, inputs: Inputs, name: str) -> None:
        self._inputs, self._name = inputs, name
        self._read = cache(partial(inputs.read, portfolio=name))
        self._prices = inputs.prices(SPREAD_DAYS)
        self._forecasts = ForecastBook(
            self._read("forecast_quantiles"), self._read("gate_forecasts")
        )
        self._wind_records = cache(inputs.wind_records)

    def settle(self, settings: Settings) -> tuple[pd.DataFrame, list[Problem]]:
        """The settlements of the strategies in these settings, and why any day has none."""
        inputs, problems = replace(self._inputs, settings=settings), list[Problem]()
        days, prices, nothing = inputs.days, self._prices, pd.DataFrame()

        def stored(table: str, made: DailyRows) -> pd.DataFrame:
            problems.extend(made.problems)
            return made.as_stored(table)

        sampler, actuals = inputs.sampler(self._forecasts), inputs.actuals(prices)
        scenarios = stored("scenarios", make_scenarios(sampler, settings, days))
        pooled, expected = self._read("pooled_quantiles"), self._read("price_forecasts")
        outlooks = Outlooks(sampler, prices, pooled, expected, scenarios, self._wind_records)
        bids = stored("bids", make_bids(outlooks, actuals, nothing, settings, days, END_OF_TIME))
        awards = stored("awards", clear_bids(bids, nothing, prices, settings, days, now()))
        newer, forecasts = self._read("hour_ahead_forecasts"), lambda: self._forecasts
        late = stored(
            "late_bids",
            make_late_bids(
                awards, nothing, forecasts, newer, prices, actuals, settings, days, now()
            ),
        )
        day_ahead, hour_ahead = inputs.medians()
        schedules = stored(
            "schedules",
            schedule_awards(
                awards, late, day_ahead, hour_ahead, nothing, inputs.wind(), settings, days
            ),
        )
        conditions, fast = inputs.read("wind_conditions", 2), LakeFastData(inputs.lake)
        setpoints = stored(
            "setpoints",
            schedule_setpoints(
                awards, conditions, fast, inputs.site_model, settings, days, inputs.today
            ),
        )
        settled = settle(
            schedules,
            awards,
            late,
            setpoints,
            actuals,
            lambda: sampler,
            settings,
            days,
            inputs.today,
        )
        return stored("settlements", settled), problems
