"""The tables of a delivery day, from bid to settlement."""

from functools import cache

from pandas import DataFrame

from assets.factory import daily_asset
from assets.forecasts import FORECAST_ASSETS, WIND
from assets.run import Run
from resources.inbox.overrides import load_overrides
from resources.lake.backtest import override_results
from resources.lake.bid_record import closed_rebids, keep_late_bids, keep_rebids, keep_record
from resources.lake.fast_data import LakeFastData
from resources.lake.inputs import FORECASTS
from resources.runs.tags import KEEP_BIDS
from windbid import days
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.steps.awards import clear_bids
from windbid.steps.bids import make_bids
from windbid.steps.delivery_proof import prove_delivery, replay_dispatch
from windbid.steps.forecast_quantiles import ForecastBook
from windbid.steps.late_bids import make_late_bids
from windbid.steps.outlooks import Outlooks
from windbid.steps.rows import DailyRows
from windbid.steps.scenarios import Sampler
from windbid.steps.schedules import schedule_awards
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle

OUTLOOK = "pooled_quantiles", "price_forecasts", "supplied_forecasts"


@daily_asset(
    "trading", reads=["available_power", "market_prices", "supplied_forecasts", "real_awards"]
)
def bids(
    forecast_quantiles: DataFrame,
    gate_forecasts: DataFrame,
    pooled_quantiles: DataFrame,
    price_forecasts: DataFrame,
    scenarios: DataFrame,
    run: Run,
) -> DailyRows:
    """What each strategy offers of each product, gate by gate. Only hindsight sees the outturn."""
    prices = run.prices(SPREAD_DAYS)
    sampler = run.sampler(ForecastBook(forecast_quantiles, gate_forecasts))
    made = make_bids(
        Outlooks(sampler, prices, pooled_quantiles, price_forecasts, scenarios, run.wind_records),
        run.actuals(prices),
        run.read("bid_record"),
        run.real_results(),
        load_overrides(run.home),
        run.settings,
        run.days,
        days.now(),
        hindsight_only=KEEP_BIDS in run.tags,
    )
    keep_record(run.lake, made, run.settings, run.provenance)
    return made


@daily_asset("trading", reads=["market_prices", "real_awards"])
def awards(bids: DataFrame, run: Run) -> DailyRows:
    """What the market took of each bid, and at what price. Bids made before their gate go first."""
    return clear_bids(
        bids,
        run.read("bid_record"),
        run.real_results(),
        run.prices(),
        run.settings,
        run.days,
        days.now(),
    )


@daily_asset(
    "trading", reads=[*FORECASTS, *OUTLOOK, "available_power", "market_prices"], optional=True
)
def late_bids(awards: DataFrame, run: Run) -> DailyRows:
    """Offers in the intraday auctions, and bids of balancing energy, given the awards."""
    prices, forecasts = run.prices(), cache(run.forecasts)
    made = make_late_bids(
        awards,
        run.read("bid_record"),
        run.read("late_record"),
        run.real_results(),
        forecasts,
        lambda: run.outlooks(forecasts()),
        run.read("hour_ahead_forecasts"),
        prices,
        run.actuals(prices),
        run.settings,
        run.days,
        days.now(),
    )
    keep_late_bids(run.lake, made, run.settings, run.provenance)
    return made


@daily_asset("trading", reads=[*WIND, *FORECASTS, "market_prices"])
def schedules(awards: DataFrame, late_bids: DataFrame, run: Run) -> DailyRows:
    """The energy to deliver and the room to keep for reserve, and the yaw angles, in each period."""
    day_ahead, hour_ahead = run.forecasts_to_schedule()
    closed = closed_rebids(run.lake, run.days)
    made = schedule_awards(
        awards,
        late_bids,
        run.real_results(),
        run.prices(0),
        day_ahead,
        hour_ahead,
        closed,
        run.wind(),
        run.settings,
        run.days,
    )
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
    schedules: DataFrame, awards: DataFrame, late_bids: DataFrame, setpoints: DataFrame, run: Run
) -> DailyRows:
    """What each strategy earned in each period, at the prices that occurred."""

    def sampler() -> Sampler:
        return run.sampler(run.forecasts())

    prices = run.prices()
    made = settle(
        schedules,
        awards,
        late_bids,
        setpoints,
        run.real_results(),
        prices,
        run.actuals(prices),
        sampler,
        run.settings,
        run.days,
        run.today,
    )
    made.beside["override_results"] = override_results(run)
    return made


@daily_asset("evaluation", reads=["available_power", "neso", "regd_signal"], optional=True)
def delivery_proof(forecast_quantiles: DataFrame, schedules: DataFrame, run: Run) -> DailyRows:
    """Whether each call for reserve was met, and how wind and storage follow the measured signal."""
    available = run.read("available_power", 1, 1)
    calls = prove_delivery(available, forecast_quantiles, run.settings, run.days)
    return replay_dispatch(
        calls, schedules, available, LakeFastData(run.lake), run.settings, run.days
    )


DAILY_ASSETS = [
    *FORECAST_ASSETS,
    bids,
    awards,
    late_bids,
    schedules,
    setpoints,
    settlements,
    delivery_proof,
]
