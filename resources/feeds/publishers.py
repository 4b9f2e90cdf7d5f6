"""What to ask each publisher for. A new feed is a function here and a line in `PUBLISHERS`."""

import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any
from urllib.parse import quote

from resources.feeds.client import Client, FeedError, member
from windbid.days import SECOND, days_between, instant_of
from windbid.readers.parsing.row_keys import FETCHED
from windbid.settings import feeds
from windbid.settings.files import folder_name
from windbid.settings.home import Settings

MOST_PAGES = 1000
ONE_DAY = timedelta(days=1)
ENERGINET_PREDECESSORS = {
    "DayAheadPrices": ("Elspotprices", date(2025, 10, 1)),
    "ImbalancePrice": ("RegulatingBalancePowerdata", date(2025, 3, 4)),
    "FcrDK1": ("FcrReservesDK1", date(2021, 1, 19)),
}
ENERGINET_STAMPS = {
    "DayAheadPrices": "TimeUTC",
    "ImbalancePrice": "TimeUTC",
    "Forecasts_5Min": "Minutes5UTC",
}
NESO_PAGE_ROWS = 32_000


@dataclass(frozen=True)
class Order:
    """The days wanted, and the moment of asking."""

    first: date
    last: date
    now: datetime
    settings: Settings

    @property
    def fetched(self) -> str:
        return self.now.strftime(FETCHED)


@dataclass(frozen=True)
class Wanted:
    """One file for the inbox."""

    name: str
    pages: Callable[[], list[bytes]]
    final: bool = False
    """Whether a file of this name never changes, so that having it is enough."""


def _single(client: Client, url: str, parameters: dict[str, Any]) -> Callable[[], list[bytes]]:
    return lambda: [client.get(url, parameters)]


def _utc(day: date) -> str:
    return datetime.fromtimestamp(instant_of(day) / SECOND, UTC).strftime("%Y-%m-%dT%H:%M")


def _windows(first: date, last: date, days: int) -> Iterator[tuple[date, date]]:
    for start in days_between(first, last)[::days]:
        yield start, min(last, start + timedelta(days=days - 1))


def energinet(client: Client, feed: feeds.EnerginetFeed, order: Order) -> Iterator[Wanted]:
    def pages(dataset: str, first: date, last: date) -> list[bytes]:
        by_area = not dataset.endswith("DK1")
        sort = [ENERGINET_STAMPS.get(dataset, "HourUTC"), *["PriceArea"] * by_area]
        sort += ["ForecastType"] * dataset.startswith("Forecasts")
        parameters: dict[str, Any] = {"start": _utc(first), "end": _utc(last + ONE_DAY)}
        parameters |= {"timezone": "UTC", "sort": ",".join(sort), "limit": feed.page_rows}
        if by_area:
            parameters["filter"] = json.dumps({"PriceArea": feed.areas})
        found: list[bytes] = []
        for page in range(MOST_PAGES):
            url = f"{feed.url}/dataset/{quote(dataset, safe='')}"
            found.append(client.get(url, parameters | {"offset": page * feed.page_rows}, dataset))
            if len(member(found[-1], "records")) < feed.page_rows:  # `total` cannot be trusted
                return found
        raise FeedError(f"still no last page after {MOST_PAGES}")

    for current in feed.datasets:
        older, change = ENERGINET_PREDECESSORS.get(current, (current, order.first))
        # The imbalance dataset changed in the course of its first day, so that day is in both.
        older_until = change if current == "ImbalancePrice" else change - ONE_DAY
        spans = (
            (older, order.first, min(order.last, older_until)),
            (current, max(order.first, change), order.last),
        )
        for dataset, start, end in spans:
            for first, last in _windows(start, end, 366):
                name = f"{folder_name(dataset)}_{first}_{last}.json"
                yield Wanted(name, partial(pages, dataset, first, last))


def neso(client: Client, feed: feeds.NesoFeed, order: Order) -> Iterator[Wanted]:
    action = f"{feed.url}/api/3/action"

    def pages(resource: str) -> list[bytes]:
        found: list[bytes] = []
        offset = 0
        for _ in range(MOST_PAGES):
            parameters = {
                "resource_id": resource,
                "limit": NESO_PAGE_ROWS,
                "offset": offset,
                "sort": "_id",
            }
            found.append(client.get(f"{action}/datastore_search", parameters))
            result = member(found[-1], "result")
            # The service may lower the limit without saying so: a short page is not the last.
            offset += (count := len(member(found[-1], "result", "records")))
            if not count or (
                not result.get("total_was_estimated") and offset >= result.get("total", offset + 1)
            ):
                return found
        raise FeedError(f"still no last page after {MOST_PAGES}")

    for resource in feed.resources:
        yield Wanted(f"{folder_name(resource)}_{order.fetched}.json", partial(pages, resource))
    for package, word in feed.packages.items():
        listing = client.get(
            f"{action}/package_show", {"id": package}, "catalogue", min(1.0, feed.interval_s)
        )
        for entry in member(listing, "result", "resources"):
            if word.lower() in str(entry.get("name")).lower():
                changed = re.sub(r"\D", "", entry.get("last_modified") or "")[:14]
                url = f"{feed.url}/datastore/dump/{quote(entry['id'], safe='')}"
                name = folder_name(f"{package}_{entry['id']}_{changed}.csv")
                yield Wanted(name, _single(client, url, {}), final=bool(changed))


def elexon(client: Client, feed: feeds.ElexonFeed, order: Order) -> Iterator[Wanted]:
    # A delivery day begins at 23:00 on the settlement day before.
    for day in days_between(order.first - ONE_DAY, min(order.last, order.now.date())):
        url = f"{feed.url}/balancing/settlement/system-prices/{day}"
        yield Wanted(f"system-prices_{day}.json", _single(client, url, {}))
    for first, last in _windows(order.first, order.last, 6):  # 7 days can be an hour too long
        span = {"from": f"{_utc(first)}Z", "to": f"{_utc(last + ONE_DAY)}Z"}
        url = f"{feed.url}/balancing/pricing/market-index"
        yield Wanted(f"market-index_{first}_{last}.json", _single(client, url, span))
        if feed.bm_units:
            url, units = f"{feed.url}/datasets/B1610/stream", {"bmUnit": list(feed.bm_units)}
            yield Wanted(f"B1610_{first}_{last}.json", _single(client, url, span | units))


def regelleistung(client: Client, feed: feeds.RegelleistungFeed, order: Order) -> Iterator[Wanted]:
    url = f"{feed.url}/download/tenders/resultsoverview"
    for day in days_between(order.first, order.last):
        for product in feed.products:
            parameters = {
                "date": str(day),
                "exportFormat": "xlsx",
                "market": "CAPACITY",
                "productTypes": product,
            }
            yield Wanted(f"{product}_{day}.xlsx", _single(client, url, parameters), final=True)


def open_meteo(client: Client, feed: feeds.OpenMeteoFeed, order: Order) -> Iterator[Wanted]:
    common: dict[str, Any] = {"wind_speed_unit": "ms", "cell_selection": feed.cell_selection}
    if feed.key_variable:
        if feed.key_variable not in os.environ:
            raise FeedError(f"the environment variable {feed.key_variable} is not set")
        common["apikey"] = os.environ[feed.key_variable]
    winds = [f"wind_{what}_{height}m" for height in (100, 10) for what in ("speed", "direction")]
    today = order.now.date()
    sites = {
        name: site
        for each in order.settings.portfolios.values()
        for name, site in each.sites.items()
    }
    for name, site in sites.items():
        if site.latitude is None or site.longitude is None:
            continue
        place = common | {"latitude": site.latitude, "longitude": site.longitude}
        # Day 1 is issued 24 hours ahead, which is after the gate for most of a day.
        older = {"hourly": ",".join(f"{wind}_previous_day2" for wind in winds)}
        for first, last in _windows(order.first - ONE_DAY, min(order.last, today), 366):
            span = {"start_date": str(first), "end_date": str(last)}
            request = _single(client, f"{feed.past_url}/v1/forecast", place | older | span)
            yield Wanted(f"{folder_name(name)}/previous-runs_{first}_{last}.json", request)
        if order.last >= today:
            coming = {"hourly": ",".join(winds), "forecast_days": 3}
            request = _single(client, f"{feed.url}/v1/forecast", place | coming)
            yield Wanted(f"{folder_name(name)}/forecast_{order.fetched}.json", request)


def nord_pool(client: Client, feed: feeds.NordPoolFeed, order: Order) -> Iterator[Wanted]:
    def pages(day: date) -> list[bytes]:
        parameters = {
            "date": str(day),
            "market": "DayAhead",
            "deliveryArea": ",".join(feed.areas),
            "currency": feed.currency,
        }
        try:
            return [client.get(f"{feed.url}/DayAheadPrices", parameters)]
        except FeedError as error:
            if error.status == 401:
                raise FeedError("Nord Pool serves only about the last two months") from None
            raise

    for day in days_between(order.first, order.last):
        name = folder_name(f"DayAhead_{'-'.join(feed.areas)}_{feed.currency}_{day}.json")
        yield Wanted(name, partial(pages, day))


PUBLISHERS: dict[str, tuple[str, Callable[[Client, Any, Order], Iterator[Wanted]]]] = {
    "energinet": ("energinet", energinet),
    "neso": ("neso", neso),
    "elexon": ("elexon", elexon),
    "regelleistung": ("regelleistung", regelleistung),
    "open_meteo": ("weather", open_meteo),
    "nord_pool": ("nord_pool", nord_pool),
}
"""For each feed, the source whose inbox it fills and what it asks for."""
