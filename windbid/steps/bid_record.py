"""The record: bids made before their gates, which later runs cannot replace."""

import pandas as pd

from windbid.days import instants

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
