"""What is expected of a delivery day, and how good that turned out to be."""

from collections.abc import Callable

from pandas import DataFrame

from assets.factory import daily_asset
from assets.run import Run
from windbid.forecasts.history import HISTORY_DAYS, History
from windbid.forecasts.prices import WINDOW_DAYS
from windbid.steps.forecast_models import portfolio_history
from windbid.steps.forecast_quantiles import forecast_power
from windbid.steps.forecast_scores import score_forecasts
from windbid.steps.hour_ahead_forecasts import forecast_hour_ahead
from windbid.steps.market_prices import LONGEST_PRICE_DAYS
from windbid.steps.pooled_quantiles import pool_sites
from windbid.steps.price_forecasts import forecast_prices
from windbid.steps.rows import DailyRows
from windbid.steps.scenarios import Sampler, make_scenarios

WIND = ["wind_forecasts", "wake_power_table"]
HISTORY = ["supplied_forecasts", "available_power", *WIND]


@daily_asset("forecasts", reads=HISTORY)
def forecast_quantiles(run: Run) -> DailyRows:
    """Each site's power quantiles as known at the gate, from weather or from a supplied forecast."""
    return forecast_power(_histories(run), run.models, run.settings, run.days, run.today)


@daily_asset("forecasts")
def pooled_quantiles(forecast_quantiles: DataFrame, run: Run) -> DailyRows:
    """The low quantiles of each portfolio's total: summed, convolved, and with learnt dependence."""
    return pool_sites(forecast_quantiles, run.models, run.settings, run.days)


@daily_asset("forecasts", reads=[*HISTORY, "forecast_quantiles"], optional=True)
def hour_ahead_forecasts(run: Run) -> DailyRows:
    """Each site's quantiles an hour before each period, updated by its latest production."""
    return forecast_hour_ahead(_histories(run), run.models, run.settings, run.days, run.today)


@daily_asset("forecasts", history_days=LONGEST_PRICE_DAYS + WINDOW_DAYS, optional=True)
def price_forecasts(market_prices: DataFrame, run: Run) -> DailyRows:
    """The prices to expect at the gate: supplied, or each hour's mean over the last week known."""
    return forecast_prices(market_prices, run.settings, run.days)


@daily_asset("forecasts", reads=[*WIND, "neso"], optional=True)
def scenarios(forecast_quantiles: DataFrame, run: Run) -> DailyRows:
    """A few weighted outcomes of wind, power and activation in each period, reduced from many draws."""
    return make_scenarios(sampler(run, forecast_quantiles), run.settings, run.days)


@daily_asset("evaluation", reads=["available_power"], optional=True)
def forecast_scores(forecast_quantiles: DataFrame, run: Run) -> DailyRows:
    """Each site's pinball loss, CRPS and coverage for the day."""
    return score_forecasts(
        forecast_quantiles, run.read("available_power", 1), run.settings, run.days
    )


def _histories(run: Run) -> Callable[[str], History]:
    def history(name: str) -> History:
        mine = (
            run.read(table, HISTORY_DAYS, portfolio=name)
            for table in ("supplied_forecasts", "available_power")
        )
        supplied, available = mine
        return portfolio_history(
            name, supplied, available, run.wind(HISTORY_DAYS, name), run.settings
        )

    return history


def sampler(run: Run, forecast_quantiles: DataFrame) -> Sampler:
    return Sampler(forecast_quantiles, run.wind(), run.models, run.lake.lookup, run.settings)


FORECAST_ASSETS = [
    forecast_quantiles,
    pooled_quantiles,
    hour_ahead_forecasts,
    price_forecasts,
    scenarios,
    forecast_scores,
]
