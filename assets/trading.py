"""The tables of a delivery day, from the ledger to settlement."""

from contextlib import suppress

from pandas import DataFrame

from assets.factory import daily_asset
from assets.forecasts import FORECAST_ASSETS, WIND
from assets.run import Run
from resources.desk.lease import flush_journal
from resources.inbox.overrides import load_overrides
from resources.lake.backtest import override_results
from resources.lake.fast_data import LakeFastData
from resources.lake.freshness import list_refused_files, stale_input
from resources.lake.inputs import FORECASTS
from resources.lake.record import read_record
from resources.runs.deciding import Deciding, OvertakenError
from resources.runs.tags import KEEP_BIDS
from windbid import days
from windbid.scenarios.spread import SPREAD_DAYS
from windbid.steps.delivery_proof import prove_delivery, replay_dispatch
from windbid.steps.derived_tables import (
    AWARD_COLUMNS,
    POSITION_COLUMNS,
    Ledgers,
    show_awards,
    show_orders,
)
from windbid.steps.ledger import Keeps, Live, trade
from windbid.steps.real_results import RealResults
from windbid.steps.rows import DailyRows
from windbid.steps.schedules import schedule_days
from windbid.steps.setpoints import schedule_setpoints
from windbid.steps.settlements import settle
from windbid.steps.trading_days import Exchanges
from windbid.trading.basis import INPUTS

REGULATION = "wind_conditions", "met_mast", "regd_signal"
OUTLOOK = "pooled_quantiles", "price_forecasts", "scenarios", "supplied_forecasts", "availability"
OUTTURN = "available_power", "measured_charge", "market_prices"
AFTER_BIDS = {"awards", "late_bids", "schedules", "settlements"}
RETRIES = 3


@daily_asset(
    "trading",
    reads=[*FORECASTS, *OUTLOOK, *REGULATION, *OUTTURN, "real_awards"],
)
def ledger(run: Run) -> DailyRows:
    """Every order, fill and activation of each strategy, from one walk through the day's gates."""
    run.note_inputs(INPUTS)
    for _ in range(RETRIES):
        with suppress(OvertakenError):
            return _trade(run)
    return _trade(run)


def _trade(run: Run) -> DailyRows:
    flush_journal(run.home, run.lake, run.settings)
    settings, overrides, now = run.settings, load_overrides(run.home, run.lake), days.now()
    real = RealResults(run.read("real_awards"), settings)
    exchanges = Exchanges(run.prices(SPREAD_DAYS), real, settings, now, knows_live=True)
    keep = Deciding(run, run.inputs_seen, overrides, now).keep
    record = read_record(run.lake, settings, run.days)
    live = Live(record, keep, run.read, overrides, _bids_to_keep(run))
    made = trade(run.trading_days(exchanges), exchanges, live)
    made.problems += stale_input(run, now)
    list_refused_files(run, now)
    return made


def _bids_to_keep(run: Run) -> Keeps:
    """A run that has only what follows from the bids, such as the hourly one, does not make them again."""
    if KEEP_BIDS in run.tags:
        return "all bids"
    if "bids" in run.assets or not run.assets & AFTER_BIDS:
        return "nothing"
    return "all bids" if "ledger" in run.assets else "recorded bids"


def _ledger_rows(run: Run, where: str = "true", columns: tuple[str, ...] = ()) -> DataFrame:
    labels = sorted(
        {label for each in run.settings.portfolios.values() for label in each.strategies}
    )
    where = f"delivery_date BETWEEN ? AND ? AND list_contains(?, strategy) AND ({where})"
    return run.lake.read("ledger", where, [run.days[0], run.days[-1], labels], columns)


def _ledgers(run: Run) -> Ledgers:
    return Ledgers(
        _ledger_rows(run, "segment <> 'balancing' OR kind <> 'order' OR mw <> 0", POSITION_COLUMNS),
        days.now(),
    )


@daily_asset("trading", derived_from=ledger)
def bids(run: Run) -> DailyRows:
    """What each strategy offers of each product on the day before. Only hindsight sees the outturn."""
    orders = _ledger_rows(run, "kind = 'order' AND segment IN ('day_ahead', 'capacity')")
    return show_orders("bids", orders, run.settings, run.days, keeps=KEEP_BIDS in run.tags)


@daily_asset("trading", reads=["bids", "market_prices"], derived_from=ledger)
def awards(run: Run) -> DailyRows:
    """What the market took of each bid, and at what price."""
    rows = _ledger_rows(run, "segment IN ('day_ahead', 'capacity')", AWARD_COLUMNS)
    return show_awards(rows, run.prices(), run.settings, run.days, days.now())


@daily_asset("trading", reads=["awards"], optional=True, derived_from=ledger)
def late_bids(run: Run) -> DailyRows:
    """Offers in the intraday auctions, and bids of balancing energy, given the awards."""
    orders = _ledger_rows(run, "kind = 'order' AND segment IN ('intraday', 'balancing')")
    return show_orders("late_bids", orders, run.settings, run.days)


@daily_asset("trading", reads=["awards", "late_bids", *WIND], derived_from=ledger)
def schedules(run: Run) -> DailyRows:
    """The energy to deliver and the room to keep for reserve, and the yaw angles, in each period."""
    return schedule_days(_ledgers(run), run.wind(), run.settings, run.days)


@daily_asset(
    "trading", reads=[*REGULATION, "awards", "schedules"], optional=True, derived_from=ledger
)
def setpoints(run: Run) -> DailyRows:
    """The highest ten-minute set-points that pass the regulation test, replayed on what followed."""
    if not any(each.regulation for each in run.settings.portfolios.values()):
        return DailyRows()
    return schedule_setpoints(_ledgers(run), run.regulator, run.settings, run.days, run.today)


@daily_asset(
    "evaluation",
    reads=["schedules", "awards", "late_bids", "availability", *OUTTURN],
    derived_from=ledger,
)
def settlements(setpoints: DataFrame, run: Run) -> DailyRows:
    """What each strategy earned in each period, at the prices that occurred."""
    made = settle(
        _ledgers(run),
        setpoints,
        run.actuals(run.prices()),
        lambda: run.sampler(run.forecasts),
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
    ledger,
    bids,
    awards,
    late_bids,
    schedules,
    setpoints,
    settlements,
    delivery_proof,
]
