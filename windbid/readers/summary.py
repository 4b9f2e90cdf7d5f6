"""How a file was read, in a form that a person can check at a glance."""

import numpy as np
import pandas as pd

from windbid.days import HOUR, MINUTE, SECOND, stamps
from windbid.readers.parsing.channel import Channel
from windbid.readers.reading import Reading

MOST_SERIES = 30
MOST_HEADINGS = 12


def summary(reading: Reading) -> list[str]:
    filled = [channel for channel in reading.channels if len(channel.value)]
    if not filled:
        return ["The file holds no values."]
    lines = pd.DataFrame(map(_figures, filled[:MOST_SERIES])).to_string(index=False).splitlines()
    if len(filled) > MOST_SERIES:
        lines.append(f"and {len(filled) - MOST_SERIES} more series")
    lines.append(f"Time zone: {', '.join(reading.clocks) or 'UTC, or each stamp its own offset'}")
    unused = ", ".join(reading.unused[:MOST_HEADINGS])
    if len(reading.unused) > MOST_HEADINGS:
        unused += f" and {len(reading.unused) - MOST_HEADINGS} more"
    return [*lines, f"Columns not used: {unused or 'none'}"]


def _figures(channel: Channel) -> dict[str, object]:
    order = np.argsort(channel.start, kind="stable")
    start, reached = channel.start[order], np.maximum.accumulate(channel.end[order])
    lengths = pd.Series(channel.end - channel.start).value_counts().index[:3]
    first, last = stamps(np.array([start[0], reached[-1]])).strftime("%Y-%m-%d %H:%M")
    issues = "" if channel.issued_at is None else len(np.unique(channel.issued_at))
    return {
        "area": channel.area,
        "series": channel.series,
        "unit": channel.unit,
        "period": ", ".join(map(_duration, lengths)),
        "first, UTC": first,
        "last ends": last,
        "values": len(start),
        "mean": f"{channel.value.mean():.6g}",
        "gaps": int((start[1:] > reached[:-1]).sum()),
        "issues": issues,
    }


def _duration(length: int) -> str:
    for unit, name in ((HOUR, "h"), (MINUTE, "min")):
        if length % unit == 0:
            return f"{length // unit} {name}"
    return f"{length / SECOND:g} s"
