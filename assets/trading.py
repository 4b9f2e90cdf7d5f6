"""The tables of a delivery day, from bid to settlement."""

from pandas import DataFrame

from assets.factory import daily_asset
from assets.forecasts import FORECAST_ASSETS, WIND, sampler
from assets.run import Run
from resources.lake.bid_record import closed_rebids, keep_rebids, keep_record
from resources.lake.fast_data import LakeFastData
from resources.runs.tags import KEEP_BIDS
from windbid.steps.actuals import Actuals
from windbid.steps.awards import clear_bids
from windbid.steps.bids import Outlooks, make_bids
from windbid.steps.delivery_proof import prove_delivery, replay_dispatch
from windbid.steps.market_prices import LONGEST_PRICE_DAYS
from windbid.steps.rows import DailyRows
from windbid.steps.schedules import schedule_awards
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle

MEDIANS = "forecast_quantiles", "hour_ahead_forecasts"


@daily_asset("trading", reads=["available_power", "market_prices"])
def bids(
    forecast_quantiles: DataFrame,
    pooled_quantiles: DataFrame,
    price_forecasts: DataFrame,
    scenarios: DataFrame,
    run: Run,
) -> DailyRows:
    """What each strategy offers of each product. Only `perfect_foresight` sees the outturn."""
    made = make_bids(
        Outlooks(forecast_quantiles, price_forecasts, scenarios, pooled_quantiles),
        _actuals(run),
        lambda: sampler(run, forecast_quantiles),
        run.settings,
        run.days,
        run.today,
        hindsight_only=KEEP_BIDS in run.tags,
    )
    keep_record(run.lake, made, run.settings, run.provenance)
    return made


@daily_asset("trading", reads=["market_prices"])
def awards(bids: DataFrame, run: Run) -> DailyRows:
    """What the market took of each bid, and at what price. Bids made before their gate go first."""
    record = run.read("bid_record")
    return clear_bids(bids, _prices(run), run.settings, run.days, run.today, record)


@daily_asset("trading", reads=[*WIND, *MEDIANS])
def schedules(awards: DataFrame, run: Run) -> DailyRows:
    """The energy to deliver and the room to keep for reserve, and the yaw angles, in each period."""
    median = "delivery_date BETWEEN ? AND ? AND quantile = 0.5", [run.days[0], run.days[-1]]
    older, newer = (run.lake.read(table, *median) for table in MEDIANS)
    closed = closed_rebids(run.lake, run.days)
    made = schedule_awards(awards, (older, newer), closed, run.wind(), run.settings, run.days)
    keep_rebids(run.lake, made, run.provenance)
    return made


@daily_asset(
    "trading", reads=["wind_conditions", "met_mast", "regd_signal", "schedules"], optional=True
)
def setpoints(awards: DataFrame, run: Run) -> DailyRows:
    """The highest ten-minute set-points that pass the regulation test, replayed on what followed."""
    conditions, fast = run.read("wind_conditions", 2), LakeFastData(run.lake)
    return schedule_setpoints(
        awards, conditions, fast, run.site_model, run.settings, run.days, run.today
    )


@daily_asset("evaluation", reads=["available_power", "market_prices"])
def settlements(
    schedules: DataFrame, awards: DataFrame, setpoints: DataFrame, run: Run
) -> DailyRows:
    """What each strategy earned in each period, at the prices that occurred."""
    draws = lambda: sampler(run, run.read("forecast_quantiles"))  # noqa: E731
    return settle(
        schedules, awards, setpoints, _actuals(run), draws, run.settings, run.days, run.today
    )


@daily_asset("evaluation", reads=["available_power", "neso", "regd_signal"], optional=True)
def delivery_proof(forecast_quantiles: DataFrame, schedules: DataFrame, run: Run) -> DailyRows:
    """Whether each call for reserve was met, and how wind and storage follow the measured signal."""
    available = run.read("available_power", 1, 1)
    calls = prove_delivery(available, forecast_quantiles, run.settings, run.days)
    return replay_dispatch(
        calls, schedules, available, LakeFastData(run.lake), run.settings, run.days
    )


def _prices(run: Run) -> DataFrame:
    return run.read("market_prices", 2 * LONGEST_PRICE_DAYS)


def _actuals(run: Run) -> Actuals:
    return Actuals(run.read("available_power", 1), _prices(run), run.settings)


DAILY_ASSETS = [*FORECAST_ASSETS, bids, awards, schedules, setpoints, settlements, delivery_proof]
