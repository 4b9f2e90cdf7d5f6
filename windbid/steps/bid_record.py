"""The record: bids made before their gates, which later runs cannot replace."""

import pandas as pd

from windbid.arrays import Columns
from windbid.days import instants
from windbid.errors import DayError
from windbid.markets.model import DayRules
from windbid.markets.offers import Offer, offers_in

WHOSE = ["portfolio", "strategy", "delivery_date"]


def _among(rows: pd.DataFrame, others: pd.DataFrame, *also: str) -> "pd.Series[bool]":
    mine, theirs = (pd.MultiIndex.from_frame(each[[*WHOSE, *also]]) for each in (rows, others))
    return pd.Series(mine.isin(theirs), rows.index, bool)


def unrecorded(bids: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """The bids of each strategy's day that has no record."""
    return bids if record.empty else bids[~_among(bids, record)]


def binding_bids(bids: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """The recorded bids of each strategy's day that has any, and else the latest."""
    if record.empty:
        return bids
    return pd.concat([unrecorded(bids, record), record[bids.columns]], ignore_index=True)


def updated_record(
    record: pd.DataFrame, made: pd.DataFrame, may_start: "pd.Series[bool]", now: int, gated: str
) -> pd.DataFrame:
    """New rows replace recorded ones while their gate is open. Each value of `gated` has its own gate.

    If the settings have moved a gate, the earlier one counts. A day without a record gets one only where
    it `may_start`.
    """
    made = made[may_start | _among(made, record)]
    closed = pd.concat([each[instants(each["gate_utc"]) <= now] for each in (record, made)])
    stays = _among(record, closed, gated) | ~_among(record, made)
    fresh = made[~_among(made, closed, gated)].assign(
        made_at=pd.Timestamp(now, unit="us", tz="UTC")
    )
    return pd.concat([record[stays], fresh], ignore_index=True)


def recorded_offers(record: Columns, rules: DayRules) -> list[Offer]:
    """One strategy's record of a day, which must have been made for the day's blocks."""
    spans = set(zip(record["product"], record["start_utc"], record["end_utc"], strict=True))
    for product, start, end in spans:
        blocks = rules.blocks(product) if product in rules.products else None
        if blocks is None or not ((blocks.start == start) & (blocks.end == end)).any():
            raise DayError(
                f"the record has {product} bids for blocks that the settings do not have on this day; "
                "date the change with valid_to or changes"
            )
    return offers_in(record, rules)


def may_start_record(rules: DayRules, now: int) -> bool:
    """A day that is first bid after its energy gate is a backtest."""
    return now < rules.gate(rules.energy)


def is_live(record: Columns | None, rules: DayRules, now: int) -> bool:
    """Whether bids that are made now can still enter the record."""
    return now < rules.last_gate and (record is not None or may_start_record(rules, now))


def closed_offers(record: Columns | None, rules: DayRules, now: int) -> dict[str, list[Offer]]:
    """While a day is being bid live: what really went to each gate that has closed, if anything."""
    if not is_live(record, rules, now):
        return {}
    closed = {name for name in rules.products if rules.gate(name) <= now}
    offers = []
    if record is not None:
        closed.update(record["product"][record["gate_utc"] <= now])
        offers = recorded_offers(record, rules)
    return {name: [offer for offer in offers if offer.product == name] for name in closed}
