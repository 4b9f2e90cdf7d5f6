"""Turbines' ten-minute readings, and which of them show a turbine running as usual."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from windbid.arrays import Floats, Instants, Mask, run_lengths
from windbid.errors import WindbidError
from windbid.options import unknown
from windbid.readers.parsing.channel import Channel
from windbid.wakes.farm import Farm

STOPPED_PU = 0.005
NEAR_RATED_PU = 0.8
"""Above this share of rated power, blades pitch and power is flat without any curtailment."""
IMPOSSIBLE_PU = 1.3
PITCHED_DEG = 3.0
LOW_SHARE = 0.7
"""Of what the turbine usually gives at its anemometer's speed."""
FLAT_PERIODS = 4


@dataclass(frozen=True, eq=False)
class Scada:
    """A row for each period and a column for each turbine, with NaN for what is not known."""

    start: Instants
    direction_deg: Floats
    """One for each period: the median of the vanes."""
    power_pu: Floats
    setpoint_pu: Floats
    pitch_deg: Floats
    speed_ms: Floats

    def take(self, rows: Mask) -> "Scada":
        return Scada(**{name: values[rows] for name, values in vars(self).items()})

    def stopped(self) -> Mask:
        """Or without a believable reading, so that its wake is unknown too."""
        return ~((self.power_pu > STOPPED_PU) & (self.power_pu < IMPOSSIBLE_PU))

    def curtailed(self) -> Mask:
        """Held at a set-point, pitched out, flat, or low for its own wind speed."""
        running = ~self.stopped()
        part_load = running & (self.power_pu < NEAR_RATED_PU)
        held = (self.setpoint_pu < 0.98) & (self.power_pu > 0.9 * self.setpoint_pu)
        usual_pitch_deg = pd.DataFrame(self.pitch_deg).where(part_load).quantile(0.25).to_numpy()
        pitched = self.pitch_deg > usual_pitch_deg + PITCHED_DEG
        flat = np.column_stack([run_lengths(each) >= FLAT_PERIODS for each in self.power_pu.T])
        low = self.power_pu < LOW_SHARE * self._usual_power_pu(running) - 0.02
        return np.asarray((running & held) | (part_load & (pitched | flat | low)))

    def shows_curtailment(self) -> bool:
        """Whether there is more than power to tell it by."""
        return not np.isnan([self.setpoint_pu, self.pitch_deg, self.speed_ms]).all()

    def _usual_power_pu(self, running: Mask) -> Floats:
        power_pu, bins = np.where(running, self.power_pu, np.nan), np.round(2 * self.speed_ms)
        usual = (
            pd.Series(power).groupby(speed).transform("median")
            for power, speed in zip(power_pu.T, bins.T, strict=True)
        )
        return np.column_stack(list(usual))


def scada_of(channels: Sequence[Channel], farm: Farm, names: Sequence[str]) -> Scada:
    """From what the `production` source reads. `names` are the turbines', in layout order."""
    reporting = sorted({each.area for each in channels if each.series == "wind_power"})
    for name in names:
        if name not in reporting:
            raise WindbidError(f"the SCADA has no power for {unknown('turbine', name, reporting)}")
    start = np.unique(np.concatenate([each.start for each in channels if each.area in names]))
    rated_mw = farm.each("rated_mw")

    def by_period(series: str, areas: Sequence[str] = names) -> Floats:
        values = np.full((len(start), len(areas)), np.nan)
        for each in channels:
            if each.series == series and each.area in areas:
                column, known = areas.index(each.area), np.isin(each.start, start)
                per_unit = rated_mw[column] if each.unit == "MW" else 1.0
                rows = np.searchsorted(start, each.start[known])
                values[rows, column] = each.value[known] / per_unit
        return values

    vanes = sorted({each.area for each in channels if each.series == "wind_direction"})
    vane_deg = by_period("wind_direction", [name for name in vanes if name in names] or vanes)
    if np.isnan(vane_deg).all():
        raise WindbidError("the SCADA has no wind_direction")
    power_pu = by_period("wind_power")
    _check_scale(power_pu, rated_mw, names)
    others = map(by_period, ("power_setpoint", "pitch_angle", "wind_speed"))
    return Scada(start, _median_deg(vane_deg), power_pu, *others)


def _check_scale(power_pu: Floats, rated_mw: Floats, names: Sequence[str]) -> None:
    high_pu = pd.DataFrame(power_pu).quantile(0.99).to_numpy()
    wrong = high_pu > IMPOSSIBLE_PU if np.nanmax(high_pu, initial=0) > 0.1 else high_pu < np.inf
    if wrong.any():
        at = int(np.argmax(wrong))
        raise WindbidError(
            f"turbine {names[at]} reaches {high_pu[at] * rated_mw[at]:.4g} MW in the SCADA and "
            f"{rated_mw[at]:.4g} MW in the farm's curve; check the unit (--unit) and the curve"
        )


def _median_deg(vane_deg: Floats) -> Floats:
    mean_deg = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(vane_deg)), axis=1)))
    apart_deg = (vane_deg - mean_deg[:, None] + 180) % 360 - 180
    return np.asarray((mean_deg + pd.DataFrame(apart_deg).median(axis=1).to_numpy()) % 360)
