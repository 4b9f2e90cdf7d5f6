"""Energy that is written as a running total."""

import re

import numpy as np

from windbid.arrays import Floats, Ints
from windbid.days import Periods
from windbid.readers.parsing.table import Areas, Table

WORDS = "counter|cumulative|accumulated|lifetime|register|reading|z.hlerstand"
SURE_RATIO = 1000
"""Totals that never fall, and stand this many times above their steps, are no energy of one period."""
FEWEST_ROWS = 50
"""The wind does not rise for this many periods on end."""


def _following(when: Periods, areas: Areas) -> tuple[Ints, Ints]:
    """Pairs of rows of one area, each with the row that comes next in time."""
    codes = np.zeros(len(when), np.int64) if isinstance(areas, str) else areas[0]
    order = np.lexsort((when.start, codes))
    same = codes[order][1:] == codes[order][:-1]
    return order[:-1][same], order[1:][same]


def is_counter(table: Table, when: Periods, areas: Areas, energy: Floats, heading: str) -> bool:
    """Refuses a column that may well be one."""
    if table.options.counter is not None:
        return table.options.counter
    earlier, later = _following(when, areas)
    steps = energy[later] - energy[earlier]
    steps = steps[~np.isnan(steps)]
    rises = len(steps) > 0 and np.mean(steps < 0) <= 0.02 and np.mean(steps > 0) >= 0.3
    stands_high = rises and np.nanmedian(energy) > SURE_RATIO * np.median(steps[steps > 0])
    if stands_high or (rises and re.search(WORDS, heading, re.I)):
        table.notes.append(
            f"'{heading}' is a counter: each period has the rise to the next reading"
        )
        return True
    if rises and len(steps) >= FEWEST_ROWS:
        raise table.error(
            f"'{heading}' hardly ever falls, like a counter; set counter (--counter) to true or false"
        )
    return False


def counted(when: Periods, areas: Areas, total: Floats, *, at_end: bool) -> Floats:
    """Each period's energy. A gap, or a counter that was set back, leaves it missing."""
    earlier, later = _following(when, areas)
    rise = total[later] - total[earlier]
    energy = np.full(len(total), np.nan)
    energy[later if at_end else earlier] = np.where(
        (when.end[earlier] == when.start[later]) & (rise >= 0), rise, np.nan
    )
    return energy
