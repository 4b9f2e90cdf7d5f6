"""How wakes add up at a point: as a sum, as a root of summed squares, or as the deepest alone."""

import numpy as np

from windbid.wakes.vector_math import f32, inlined

SUM, SQUARES, DEEPEST = range(3)


@inlined
def faintest(rule: int) -> float:
    """The share of the wind below which a deficit is left out. Only in a sum do faint ones add up."""
    return f32(1e-5) if rule == SUM else f32(2e-4)


@inlined
def combined(rule: int, wakes: float, deficit_ms: float) -> float:
    """The running total of the wakes at a point, with one more."""
    if rule == SQUARES:
        return wakes + deficit_ms * deficit_ms
    return wakes + deficit_ms if rule == SUM else max(wakes, deficit_ms)


@inlined
def total_deficit_ms(rule: int, wakes: float) -> float:
    return np.sqrt(wakes) if rule == SQUARES else wakes


@inlined
def other_wakes(rule: int, whole: float, part: float) -> float:
    """The running total that gives `whole` when the wakes of `part` are added to it."""
    if rule == SUM:
        return whole - part
    if whole <= part:
        return f32(0)
    return whole - part if rule == SQUARES else whole
