"""Values that share a time. A few are accidents; many are evidence that the table is misunderstood."""

from dataclasses import replace

import numpy as np
import pandas as pd

from windbid.arrays import Instants, Mask
from windbid.days import DAY, HOUR, describe_instant, stamps
from windbid.errors import InputError
from windbid.readers.parsing.channel import Channel, joined
from windbid.readers.parsing.dates import INVALID
from windbid.readers.parsing.table import Findings, Table, is_few


def in_order(parts: list[Channel], table: Table, findings: Findings) -> tuple[Channel, int]:
    """One series' parts as a channel in order of time without missing values, and the count of its repeats.

    `table` is the first that it was read from.
    """
    channel, policy = joined(parts), table.options.duplicates
    if np.isnan(channel.value).any():
        channel = channel.take(~np.isnan(channel.value))
    _require_possible_times(channel, table.file)
    if (channel.start[1:] >= channel.end[:-1]).all():
        return channel, 0
    issue = np.zeros_like(channel.start) if channel.issued_at is None else channel.issued_at
    order = np.lexsort((channel.start, issue))
    channel, issue = channel.take(order), issue[order]
    same_time = (issue[1:] == issue[:-1]) & (channel.start[1:] == channel.start[:-1])
    same_time &= channel.end[1:] == channel.end[:-1]
    repeats = int(same_time.sum())
    settled = (
        same_time
        if policy in ("first", "last")
        else same_time & (channel.value[1:] == channel.value[:-1])
    )
    kept = np.r_[True, ~settled] if policy == "first" else np.r_[~settled, True]
    channel, issue = channel.take(kept), issue[kept]
    clashes = (issue[1:] == issue[:-1]) & (channel.start[1:] < channel.end[:-1])
    if not clashes.any():
        return channel, repeats
    at = int(np.argmax(clashes))
    when = describe_instant(channel.start[at + 1])
    how = (
        "differing values" if channel.start[at] == channel.start[at + 1] else "overlapping periods"
    )
    what = f"{channel.series} for {channel.area} at {when} has {how}, "
    what += f"in rows {channel.rows[at]} and {channel.rows[at + 1]}"
    # A stray stamp overlaps both its neighbours.
    twins = int((clashes & (channel.start[1:] == channel.start[:-1])).sum())
    accidents = twins + (int(clashes.sum()) - twins + 1) // 2
    if policy == "refuse" or not is_few(accidents, len(channel.value)):
        cause = _cause(parts, table, channel, clashes)
        raise InputError(table.file, f"{what}{cause}", int(channel.rows[at + 1]))
    lost = _overlapping(channel, issue)
    findings.leave_out(channel.rows[lost], what)
    return channel.take(~lost), repeats


def _overlapping(channel: Channel, issue: Instants) -> Mask:
    reached = pd.Series(channel.end).groupby(issue).cummax().to_numpy()
    joins = np.r_[False, (issue[1:] == issue[:-1]) & (channel.start[1:] < reached[:-1])]
    return np.asarray(joins | np.r_[joins[1:], False])


def _require_possible_times(channel: Channel, file: str) -> None:
    """One such row shows that the clock is not the one it was read on, so it is never passed over."""
    if len(channel.value) and channel.start.min() == INVALID:
        raise InputError(
            file,
            "this time does not exist, because the clocks went forward; if the clock ignores "
            "summer time, set timezone (--timezone) to a fixed offset such as Etc/GMT-1",
            int(channel.rows[np.argmin(channel.start)]),
        )


def _cause(parts: list[Channel], table: Table, channel: Channel, clashes: Mask) -> str:
    """What tells the clashing values apart, as far as the file shows it."""
    count = f"; {clashes.sum()} of {len(channel.value)} values share their time with another"
    if len(headings := list(dict.fromkeys(part.heading for part in parts))) > 1:
        both = f"'{headings[0]}' and '{headings[1]}'"
        return f"{count}, as both {both} hold it. Map each to its own area or series"
    if len(parts) > 1:
        return (
            f"{count}, on other sheets or in the archive's other files. Save each turbine's apart"
        )
    earlier, later = (
        np.searchsorted(table.rows, rows[clashes]) for rows in (channel.rows[:-1], channel.rows[1:])
    )
    keys = []
    for column, heading in enumerate(table.header):
        if heading not in table.findings.used:
            codes, names = replace(table, findings=Findings()).labels(column)
            if np.mean(codes[earlier] != codes[later]) > 0.9:
                keys.append((len(names), heading))
    if keys and (fewest := min(keys))[0] <= max(2, len(table) // 2):
        return (
            f"{count}, and '{fewest[1]}' tells them apart. Under [[files]], name it as area_column if it "
            "holds sites or turbines, as issue_time or lead for a forecast, or pick from it with where"
        )
    if np.ptp(channel.start[1:][clashes] % DAY) <= HOUR and set(
        stamps(channel.start[1:][clashes]).month
    ) <= {10, 11}:
        return f"{count}, in the night when the clocks went back. Is timezone (--timezone) the file's own?"
    return f"{count}, and no column tells them apart. Correct the file, or split it by turbine or issue"
