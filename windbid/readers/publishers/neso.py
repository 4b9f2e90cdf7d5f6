"""NESO's data portal: auction results, bids, wind forecasts, demand and frequency."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from windbid.days import MINUTE, Periods
from windbid.readers.parsing.channel import Channel, Layout, accepted_bids, channels
from windbid.readers.parsing.clock import both_readings
from windbid.readers.parsing.dates import parse_stamps
from windbid.readers.parsing.periods import bounded_periods, stamped_periods
from windbid.readers.parsing.row_keys import issue_times
from windbid.readers.parsing.table import Areas, Table, has
from windbid.readers.parsing.time_columns import time_column
from windbid.readers.parsing.zones import UK
from windbid.readers.publishers.elexon import HALF_HOUR, half_hours

PER_MW = "GBP/MW/h"


def _product(code: str) -> str:
    """`dcl` is `dc_up`, as low frequency calls for more power; `nqr` is `qr_down`."""
    if found := re.fullmatch("(d[cmr])([lh])f?", code):
        return f"{found[1]}_{'up' if found[2] == 'l' else 'down'}"
    if found := re.fullmatch("([pn])([bqs]r)", code):
        return f"{found[2]}_{'up' if found[1] == 'p' else 'down'}"
    return code


def _codes(table: Table, heading: str) -> np.ndarray:
    codes = table.keyed(table.column(heading))
    table.refuse(codes == "", table.column(heading), "names no product")
    return codes


def _auctions(table: Table) -> Iterator[Channel]:
    products = _codes(table, "auctionProduct")
    for code in np.unique(products):
        part, name = table.take(products == code), _product(code)
        when = bounded_periods(
            part, part.column("deliveryStart"), part.column("deliveryEnd"), "UTC"
        )
        price, volume = part.column("clearingPrice"), part.column("clearedVolume")
        yield from channels(part, when, "GB", f"{name}_capacity_price", PER_MW, price)
        yield from channels(part, when, "GB", f"{name}_cleared_volume", "MW", volume)


def _containment_bids(whole: Table) -> Iterator[Channel]:
    """Pay-as-bid tenders: the accepted fees' mean by volume, their lowest and their highest."""
    whole = whole.take(whole.numbers(whole.column("Volume Accepted")) > 0)
    markets = _codes(whole, "Market Name")
    for market in np.unique(markets):
        table = whole.take(markets == market)
        when = bounded_periods(
            table, table.column("Delivery Start UTC"), table.column("Delivery End UTC"), "UTC"
        )
        column = table.column("Availability Fee")
        fee, volume = table.numbers(column), table.numbers(table.column("Volume Accepted"))
        if np.isnan(fee).any():
            raise table.error("an accepted bid has no fee", np.argmax(np.isnan(fee)))
        fees = Channel("GB", "", PER_MW, when.start, when.end, fee, table.rows)
        yield from accepted_bids(_product(market), fees, volume)


def _wind_forecast(table: Table) -> Iterator[Channel]:
    start = parse_stamps(table, table.column("Datetime_GMT", "Datetime")).at
    unit = table.find("Generator_Name")
    areas: Areas = "GB" if unit is None else table.labels(unit)
    issued = issue_times(table, "Forecast_Timestamp", "ForecastDateTime", "Timestamp", "issued_at")
    when, column = (
        Periods(start, start + HALF_HOUR),
        table.column("Incentive_forecast", "Wind_Forecast"),
    )
    yield from channels(table, when, areas, "wind_power_forecast", "MW", column, issued)


def _embedded(table: Table) -> Iterator[Channel]:
    """Its own stamps mark the periods' ends."""
    when, issued = half_hours(table), issue_times(table, "Forecast_Datetime")
    column = table.column("EMBEDDED_WIND_FORECAST")
    yield from channels(table, when, "GB", "embedded_wind_power_forecast", "MW", column, issued)


def _demand(table: Table) -> Iterator[Channel]:
    if (kind := table.find("FORECAST_ACTUAL_INDICATOR")) is not None:
        table = table.take(table.keyed(kind) != "f")  # days to come are padded with zeros
    when = half_hours(table)
    for heading, series in (("ND", "load"), ("EMBEDDED_WIND_GENERATION", "embedded_wind_power")):
        if (column := table.find(heading)) is not None:
            yield from channels(table, when, "GB", series, "MW", column)


def _frequency(table: Table) -> Iterator[Channel]:
    column = next(n for n, name in enumerate(table.keys) if re.fullmatch("f|.*frequency.*", name))
    stamps = time_column(table)
    when = stamped_periods(table, stamps, "UTC" if table.keys[stamps] == "dtm" else None)
    for channel in channels(table, when, table.options.area or "GB", "frequency", "Hz", column):
        yield replace(channel, delay=0)


def _holding_prices(table: Table) -> Iterator[Channel]:
    """Monthly prices that units ask for mandatory frequency response, averaged over the units."""
    month = parse_stamps(table, table.column("Month", "Effective Date"), "dmy", daily=False).at
    months = month.view("datetime64[us]").astype("datetime64[M]")
    unique, first, index = np.unique(months, return_index=True, return_inverse=True)
    start, end = (
        both_readings((unique + n).astype("datetime64[us]").view(np.int64), UK)[0] for n in (0, 1)
    )
    for column, heading in enumerate(table.keys):
        if found := re.match("primary|secondary|high", heading):
            price = table.numbers(column)
            count = np.bincount(index, ~np.isnan(price))
            mean = np.bincount(index, np.nan_to_num(price)) / np.where(count > 0, count, np.nan)
            series = "mfr" if found[0] == "primary" else f"mfr_{found[0]}"
            rows = table.rows[first]
            yield Channel("GB", f"{series}_capacity_price", PER_MW, start, end, mean.round(6), rows)


def _is_duration_row(cells: list[str]) -> bool:
    used = [cell for cell in cells if cell]
    return len(used) == 2 and bool(
        re.fullmatch(r"\d\d?([.,]0+)?", used[0]) and re.fullmatch(r"1([.,]0+)?|0[.,]\d+", used[1])
    )


def _durations(table: Table) -> Iterator[Channel]:
    """Fast Reserve durations, which have no header: 60 less the minutes, and a cumulative share.

    They are stored as the share of activations still running, on a clock that starts in 1970.
    """
    whole = replace(
        table,
        header=["", ""],
        columns=[pa.concat_arrays([pa.array([table.header[n]]), table.columns[n]]) for n in (0, 1)],
        rows=np.r_[table.rows[:1] - 1 if len(table) else 1, table.rows],
    )
    whole = whole.take(np.argsort(-whole.numbers(0), kind="stable"))
    minutes, share = 60 - whole.numbers(0), whole.numbers(1)
    whole.refuse(~(np.diff(np.r_[0, minutes]) > 0), 0, "is not a new number of minutes below 60")
    whole.refuse(~((np.diff(np.r_[1, share]) <= 0) & (share >= 0)), 1, "is no cumulative share")
    end = np.round(minutes * MINUTE).astype(np.int64)
    yield Channel("GB", "fr_activation_share", "pu", np.r_[0, end[:-1]], end, share, whole.rows)


LAYOUTS = [
    Layout("auction results", lambda keys: has(keys, "auctionproduct", "clearingprice"), _auctions),
    Layout(
        "Containment bids",
        lambda keys: has(keys, "availabilityfee", "deliverystartutc"),
        _containment_bids,
    ),
    Layout(
        "a wind forecast", lambda keys: has(keys, "incentiveforecast|windforecast"), _wind_forecast
    ),
    Layout("the embedded forecast", lambda keys: has(keys, "embeddedwindforecast"), _embedded),
    Layout("demand", lambda keys: has(keys, "settlementperiod", "nd"), _demand),
    Layout(
        "frequency",
        lambda keys: len(keys) <= 3 and has(keys, "f|(local|grid|system)?frequency(hz)?"),
        _frequency,
    ),
    Layout(
        "MFR holding prices",
        lambda keys: has(keys, "month|effectivedate", "primary.*"),
        _holding_prices,
    ),
    Layout("Fast Reserve durations", _is_duration_row, _durations, by_text=True),
]
