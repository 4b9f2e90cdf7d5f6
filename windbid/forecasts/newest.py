"""A portfolio's newest forecast of each period, at any moment up to delivery."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from windbid.arrays import Floats
from windbid.forecasts.hour_ahead import LEAD
from windbid.forecasts.power_outlook import PowerOutlook
from windbid.markets.model import DayRules


class NewestForecast:
    """Powers are sums of the sites' own quantiles, with periods on the last axis."""

    def __init__(
        self,
        rules: DayRules,
        at_gate: Callable[[int], Sequence[PowerOutlook]],
        hour_ahead: Callable[[], Sequence[PowerOutlook]] = tuple,
        gain: Callable[[int], Floats | float] = lambda _: 1.0,
    ) -> None:
        """`gain` is a factor on every power, as known at an auction's gate."""
        self._gain = cache(gain)
        self._rules, self._at_gate, self.hour_ahead = rules, cache(at_gate), cache(hour_ahead)
        self._sums: dict[tuple[int | None, bytes], Floats] = {}

    def times(self, gain: Callable[[int], Floats]) -> "NewestForecast":
        return NewestForecast(self._rules, self._at_gate, self.hour_ahead, gain)

    def _gate(self, time: int) -> int:
        gates = self._rules.forecast_gates
        return gates[max(bisect_right(gates, time) - 1, 0)]

    def _summed_mw(self, gate: int | None, quantile: Floats | float) -> Floats:
        levels = np.atleast_1d(quantile)
        if (key := (gate, levels.tobytes())) not in self._sums:
            sites = self.hour_ahead() if gate is None else self._at_gate(gate)
            self._sums[key] = np.sum([site.power_at(levels) for site in sites], axis=0)
        return self._sums[key]

    def at_gate_mw(self, quantile: Floats | float, time: int) -> Floats:
        """By the forecast of the last auction's gate."""
        return self._summed_mw(self._gate(time), quantile) * self._gain(self._gate(time))

    def power_mw(self, quantile: Floats | float, time: int) -> Floats:
        """The same, with the hour-ahead forecast of each period that has one by then."""
        older_mw = self.at_gate_mw(quantile, time)
        if not self.hour_ahead():
            return older_mw.copy()
        is_known = self._rules.periods.start - LEAD <= time
        newer_mw = self._summed_mw(None, quantile) * self._gain(self._gate(time))
        return np.where(is_known, newer_mw, older_mw)

    def ceiling_mw(self, time: int) -> Floats | float:
        """The most that the wind can give, by the outages that the last auction's gate knew."""
        return sum(site.ceiling_mw for site in self._at_gate(self._gate(time)))
