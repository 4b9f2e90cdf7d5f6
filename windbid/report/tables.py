"""How the report and the export ask for rows, and pick the day that they show."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any, Protocol

import pandas as pd

from windbid.arrays import Floats
from windbid.days import HOUR, instants


class Read(Protocol):
    def __call__(
        self,
        table: str,
        where: str = ...,
        parameters: Sequence[Any] = ...,
        columns: Sequence[str] = ...,
    ) -> pd.DataFrame: ...


EarlierBids = Callable[[str, str, date], tuple[int, pd.DataFrame] | None]
"""For a portfolio, strategy and day: when its bids last changed, and what they were before."""
Statement = Callable[[str, tuple[date, date]], pd.DataFrame]
"""For a portfolio, from one day to another: each asset's money on each settled day."""


def on_day(read: Read, portfolio: str, day: date, table: str) -> pd.DataFrame:
    """A portfolio's rows of one day. It asks for every portfolio's, so that one query serves them all."""
    rows = read(table, "delivery_date = ?", [day])
    return rows[rows["portfolio"] == portfolio].reset_index(drop=True)


def last_bid_day(read: Read, portfolio: str) -> date | None:
    newest = "delivery_date = (SELECT max(delivery_date) FROM bids WHERE portfolio = ?)"
    days = read("bids", newest, [portfolio], ["delivery_date"])["delivery_date"]
    return days.iloc[0].date() if len(days) else None


def hours_of(rows: pd.DataFrame) -> Floats:
    """The length of each row's period or block."""
    return (instants(rows["end_utc"]) - instants(rows["start_utc"])) / HOUR
