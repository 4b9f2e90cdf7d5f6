"""What to ask ENTSO-E's Transparency Platform for."""

from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any

from resources.feeds.client import Client, FeedError
from resources.feeds.orders import ONE_DAY, Order, Wanted, secret, utc_text, windows
from windbid.readers.parsing.archives import unpack
from windbid.readers.publishers.entsoe_names import ZONES
from windbid.settings.feeds import EntsoeFeed
from windbid.settings.files import folder_name

WINDOW_DAYS = 14
"""Short enough to stay under the 100 series of one reply."""
CODES = {name: code for code, name in reversed(ZONES.items())}
RESERVES = {"fcr": "A52", "afrr": "A51", "mfrr": "A47"}


def _questions(document: str, code: str) -> dict[str, dict[str, str]]:
    zone, control = {"in_Domain": code, "out_Domain": code}, {"controlArea_Domain": code}
    contracted = control | {
        "documentType": "A81",
        "businessType": "B95",
        "type_MarketAgreement.Type": "A01",
    }
    return {
        "day_ahead": {
            "day_ahead": zone | {"documentType": "A44", "contract_MarketAgreement.type": "A01"}
        },
        "intraday": {
            "intraday": zone | {"documentType": "A44", "contract_MarketAgreement.type": "A07"}
        },
        "imbalance": {"imbalance": control | {"documentType": "A85"}},
        "reserves": {
            name: contracted | {"processType": process} for name, process in RESERVES.items()
        },
        "activation": {"activation": control | {"documentType": "A84", "processType": "A16"}},
        "wind_forecast": {
            "wind_forecast": {"documentType": "A69", "processType": "A01", "in_Domain": code}
        },
    }[document]


def entsoe(client: Client, feed: EntsoeFeed, order: Order) -> Iterator[Wanted]:
    token = secret(feed.token_variable)

    def pages(question: dict[str, Any], first: date, last: date) -> list[bytes]:
        span = {"periodStart": _digits(first), "periodEnd": _digits(last + ONE_DAY)}
        try:
            reply = client.get(feed.url, question | span | {"securityToken": token})
        except FeedError as error:
            if error.status == 401:
                raise FeedError(
                    f"ENTSO-E does not accept the token in {feed.token_variable}"
                ) from None
            raise
        # Its answer when there is no data may quote the request, and with it the token.
        documents = (content for _, content in unpack(reply, "the reply", client.limit_mb))
        return [
            each
            for each in documents
            if b"Acknowledgement_MarketDocument" not in each and token.encode() not in each
        ]

    markets = order.settings.markets_in_use().values()
    for area in feed.areas or sorted({market.area for market in markets}):
        for document in feed.documents:
            for name, question in _questions(document, CODES.get(area, area)).items():
                for first, last in windows(order.first, order.last, WINDOW_DAYS):
                    yield Wanted(
                        folder_name(f"{name}_{area}_{first}_{last}.xml"),
                        partial(pages, question, first, last),
                    )


def _digits(day: date) -> str:
    return "".join(filter(str.isdigit, utc_text(day)))
