"""Tables that put the sources into the portfolios' terms."""

from collections.abc import Mapping
from datetime import timedelta

from pandas import DataFrame

from assets.factory import table_asset
from assets.run import Run
from resources.lake.aggregates import mast_moments, metered_areas
from resources.lake.fast_data import LakeFastData
from resources.lake.record import followed_rows
from windbid.masts.flags import flag_sensors
from windbid.problems import Problem
from windbid.settings.home import Settings
from windbid.settings.portfolio import Portfolio
from windbid.sources import POWER_SOURCES, PRICE_SOURCES
from windbid.steps.availability import gather_availability, unclaimed_outages
from windbid.steps.available_power import frozen_days, gather_available_power
from windbid.steps.followed_days import with_held_back_power
from windbid.steps.market_prices import gather_prices
from windbid.steps.measured_charge import CHARGE, gather_charge, unclaimed_charge
from windbid.steps.planned_farms import with_modelled_power, with_simulated_weather
from windbid.steps.site_power import impossible_days, incomplete_days, with_turbines_found
from windbid.steps.supplied_forecasts import gather_other_forecasts, gather_supplied_forecasts
from windbid.steps.wind_conditions import hub_conditions
from windbid.steps.wind_forecasts import gather_wind_forecasts
from windbid.steps.zero_days import zero_forecasts, zero_prices

MODELLED_FROM = "wake_power_table", "wind_conditions", "wind_forecasts"


def _always(_: Settings) -> bool:
    return True


def _is_only_metered(settings: Settings) -> bool:
    """What a followed farm held back comes from its bids, and a modelled farm's power from its files."""
    return not any(
        each.follows_from or any(site.wakes for site in each.sites.values())
        for each in settings.portfolios.values()
    )


@table_asset("core", reads=[*PRICE_SOURCES, "weather"], is_pure=_always)
def market_prices(run: Run) -> DataFrame:
    """The energy, imbalance and reserve prices of each market in use, in its own currency."""
    frequency = LakeFastData(run.lake).frequency_by_week
    rows, problems = run.by_market(
        "market_prices", lambda one: gather_prices(one, run.lake.lookup, frequency)
    )
    run.list_problems("market_prices", [*problems, *zero_prices(rows, run.settings)], None)
    return rows


@table_asset(
    "core",
    reads=[*POWER_SOURCES, *MODELLED_FROM, "market_prices", "real_awards"],
    is_pure=_is_only_metered,
)
def available_power(availability: DataFrame, run: Run) -> DataFrame:
    """What each site could have produced: its meter, an estimate while it held back, or a simulation."""
    metered = metered_areas(run.lake)

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        lookup = run.lake.lookup
        ((name, portfolio),) = (one := with_turbines_found(one, metered)).items()
        limits_mw = list(set(availability["ceiling_mw"][availability["portfolio"] == name]))
        rows = gather_available_power(one, lookup, run.site_model, limits_mw)
        flags += [*impossible_days(one, "production", lookup), *frozen_days(rows)]
        flags += incomplete_days(one, "production", lookup)
        if portfolio.follows_from and len(rows):
            followed = followed_rows(run.lake, name, run.settings)
            rows, unknown = with_held_back_power(rows, name, followed)
            flags += unknown
        if not any(site.wakes for site in portfolio.sites.values()):
            return rows
        tables = {each: run.lake.read(each, "portfolio = ?", [name]) for each in MODELLED_FROM[1:]}
        tables["availability"] = availability
        return with_modelled_power(rows, name, run.settings, tables, run.site_model)

    return run.by_portfolio("available_power", gather)


@table_asset("core", reads=["outages", "wake_power_table"])
def availability(run: Run) -> DataFrame:
    """The most that each site could give, by its capacity and the outages known at each time."""
    outages, portfolios = run.lake.read("outages"), run.settings.portfolios

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        if (name := next(iter(one))) == next(iter(portfolios)):
            flags += unclaimed_outages(portfolios, outages, name, run.today + timedelta(1))
        return gather_availability(one, outages, run.site_model)

    return run.by_portfolio("availability", gather)


@table_asset("core", reads=["production"])
def measured_charge(run: Run) -> DataFrame:
    """What each portfolio's storage was measured to hold."""
    portfolios = run.settings.portfolios
    first = next((name for name, each in portfolios.items() if each.storage), None)

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        if first and first in one:
            areas = run.lake.read("production", "series = ?", [CHARGE], ("area",))["area"]
            if cause := unclaimed_charge(portfolios, areas):
                flags.append(Problem(first, None, run.today, "fallback", cause))
        return gather_charge(one, run.lake.lookup)

    return run.by_portfolio("measured_charge", gather)


@table_asset("core", reads=POWER_SOURCES, is_pure=_always)
def supplied_forecasts(run: Run) -> DataFrame:
    """The point forecast or quantiles supplied for each site, in every issue."""

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        lookup = run.lake.lookup
        flags += impossible_days(one, "forecast", lookup)
        flags += incomplete_days(one, "forecast", lookup)
        if len(rows := gather_supplied_forecasts(one, lookup)):
            flags += zero_forecasts(rows[rows["quantile"].isna()], "power_mw", "supplied forecast")
        return rows

    return run.by_portfolio("supplied_forecasts", gather)


@table_asset("core", reads=POWER_SOURCES, is_pure=_always)
def other_forecasts(run: Run) -> DataFrame:
    """The point forecasts of each site's further suppliers, in every issue."""

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        rows = gather_other_forecasts(one, run.lake.lookup)
        for supplier, own in rows.groupby("supplier") if len(rows) else ():
            flags += zero_forecasts(own, "power_mw", f"other forecast {supplier}")
        return rows

    return run.by_portfolio("other_forecasts", gather)


@table_asset("core", reads=["met_mast"], is_pure=_always)
def mast_flags(run: Run) -> DataFrame:
    """Spans in which a sensor is dead, stuck, out of range or excluded by a cleaning log."""
    portfolios, problems = run.settings.portfolios.items(), list[Problem]()
    users = [name for name, each in portfolios if any(site.mast for site in each.sites.values())]
    with run.shared_by(users, problems) as faults:
        rows = flag_sensors(mast_moments(run.lake), run.lake.read("met_mast", "unit = 'flag'"))
    run.list_problems("mast_flags", problems, None)
    return run.lake.read("mast_flags") if faults else rows


@table_asset("core", reads=["met_mast"], is_pure=_always)
def wind_conditions(mast_flags: DataFrame, run: Run) -> DataFrame:
    """Ten-minute wind speed, direction and turbulence at each site's hub height, cleaned."""
    moments = mast_moments(run.lake)
    return run.by_portfolio(
        "wind_conditions", lambda one, _: hub_conditions(moments, mast_flags, one)
    )


@table_asset("core", reads=["weather", *POWER_SOURCES], is_pure=_always)
def wind_forecasts(wind_conditions: DataFrame, run: Run) -> DataFrame:
    """The weather forecast for each site, in every issue. A site with only a mast gets a simulated one."""
    metered = metered_areas(run.lake) if len(wind_conditions) else {}

    def gather(one: Mapping[str, Portfolio], flags: list[Problem]) -> DataFrame:
        rows, one = (
            gather_wind_forecasts(one, run.lake.lookup, flags),
            with_turbines_found(one, metered),
        )
        return with_simulated_weather(rows, one, wind_conditions, run.lake.lookup)

    return run.by_portfolio("wind_forecasts", gather)


CORE_ASSETS = [
    wind_forecasts,
    mast_flags,
    wind_conditions,
    market_prices,
    available_power,
    availability,
    measured_charge,
    supplied_forecasts,
    other_forecasts,
]
