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
from windbid.steps.overrides import UNCHANGED, Overrides, override_gains, unchanged_bids
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows
from windbid.steps.scenarios import Sampler, make_scenarios
from windbid.steps.schedules import schedule_awards
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle

NOTHING = pd.DataFrame()


class Backtest:
    """One portfolio's days. No record, real award or override counts here, and nothing is stored."""

    def __init__(self, inputs: Inputs, name: str) -> None:
        self._inputs, self._read = inputs, cache(partial(inputs.read, portfolio=name))
        self._prices = inputs.prices(SPREAD_DAYS)
        self._forecasts = ForecastBook(
            self._read("forecast_quantiles"), self._read("gate_forecasts")
        )
        self._wind_records, self._to_schedule = (
            cache(inputs.wind_records),
            cache(inputs.forecasts_to_schedule),
        )
        self.problems: list[Problem] = []
        """Why any day so far has no rows."""

    def _stored(self, table: str, made: DailyRows) -> pd.DataFrame:
        self.problems += made.problems
        return made.as_stored(table)

    def _outlooks(self, sampler: Sampler, scenarios: pd.DataFrame) -> Outlooks:
        pooled, expected = self._read("pooled_quantiles"), self._read("price_forecasts")
        return Outlooks(sampler, self._prices, pooled, expected, scenarios, self._wind_records)

    def bid(self, settings: Settings) -> pd.DataFrame:
        """The bids of the strategies in these settings."""
        inputs, real = replace(self._inputs, settings=settings), RealResults(NOTHING, settings)
        sampler, actuals = inputs.sampler(self._forecasts), inputs.actuals(self._prices)
        scenarios = self._stored("scenarios", make_scenarios(sampler, settings, inputs.days))
        outlooks = self._outlooks(sampler, scenarios)
        made = make_bids(
            outlooks, actuals, NOTHING, real, Overrides(), settings, inputs.days, END_OF_TIME
        )
        return self._stored("bids", made)

    def settle(self, bids: pd.DataFrame, settings: Settings) -> pd.DataFrame:
        inputs, real = replace(self._inputs, settings=settings), RealResults(NOTHING, settings)
        days, prices, actuals = inputs.days, self._prices, inputs.actuals(self._prices)
        awards = self._stored(
            "awards", clear_bids(bids, NOTHING, real, prices, settings, days, now())
        )
        newer = self._read("hour_ahead_forecasts")
        made = make_late_bids(
            awards,
            bids,
            NOTHING,
            real,
            lambda: self._forecasts,
            lambda: self._outlooks(inputs.sampler(self._forecasts), NOTHING),
            newer,
            prices,
            actuals,
            settings,
            days,
            now(),
        )
        late = self._stored("late_bids", made)
        made = schedule_awards(
            awards, late, real, prices, *self._to_schedule(), NOTHING, inputs.wind(), settings, days
        )
        schedules = self._stored("schedules", made)
        conditions, fast = inputs.read("wind_conditions", 2), LakeFastData(inputs.lake)
        made = schedule_setpoints(
            awards, conditions, fast, inputs.site_model, settings, days, inputs.today
        )
        setpoints, sampler = (
            self._stored("setpoints", made),
            partial(inputs.sampler, self._forecasts),
        )
        made = settle(
            schedules,
            awards,
            late,
            setpoints,
            real,
            prices,
            actuals,
            sampler,
            settings,
            days,
            inputs.today,
        )
        return self._stored("settlements", made)


def override_results(inputs: Inputs) -> DailyRows:
    """Each overruled day of the record, settled as it was bid and as its strategy would have bid it."""
    result, record = DailyRows(), inputs.read("bid_record")
    overruled = record[record["strategy"].str.endswith(UNCHANGED)]
    for (name, label), rows in overruled.groupby(["portfolio", "strategy"]):
        name, strategy = str(name), str(label).removesuffix(UNCHANGED)
        settings = inputs.settings.with_only({(name, strategy)})
        if not (name in settings.portfolios and settings.portfolios[name].strategies):
            continue
        unmetered = settings.portfolios[name].model_copy(update={"follows_from": None})
        settings = settings.model_copy(update={"portfolios": {name: unmetered}})
        backtest = Backtest(replace(inputs, days=sorted(set(rows["delivery_date"].dt.date))), name)
        sides = record[record["strategy"] == strategy], unchanged_bids(record, name, strategy)
        result.parts += override_gains(*(backtest.settle(bids, settings) for bids in sides))
    return result
