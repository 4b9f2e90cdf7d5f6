"""A whole calibration: fitted on some measurements, and scored on the others."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import yaml

from windbid.errors import InputError, WindbidError
from windbid.wakes.calibration.binning import binned, describe_left_out
from windbid.wakes.calibration.fitting import Fit, fit, likeliest_offset_deg
from windbid.wakes.calibration.ratios import WHOLE_FARM, Ratios
from windbid.wakes.calibration.scada import Scada
from windbid.wakes.calibration.tuning import RatioModel, Tuning, tuned_farm
from windbid.wakes.farm import Farm

FITTED_SHARE = 2 / 3
WAKED_EFFICIENCY = 0.95
VANE_DRIFT_DEG = 4.0
FACTORS_DEG = np.arange(0.0, 360, 30)


class Errors(NamedTuple):
    """Mean absolute errors of the ratios, weighted by their counts."""

    before: float
    after: float


@dataclass(frozen=True, eq=False)
class Calibration:
    start: Tuning
    fit: Fit
    fitted: RatioModel
    held_back: RatioModel
    notes: list[str]

    def errors(self) -> dict[str, Errors]:
        """`in_wakes` has the turbines that lose power before or after."""
        errors = {
            "error_fitted": self._errors(self.fitted),
            "error_held_back": self._errors(self.held_back),
        }
        before, after = map(self.held_back.efficiency, (self.start, self.fit.tuning))
        waked = np.minimum(before, after) < WAKED_EFFICIENCY
        waked &= self.held_back.ratios.turbine != WHOLE_FARM
        if waked.any():
            errors["error_held_back_in_wakes"] = self._errors(self.held_back, waked)
        return errors

    def _errors(self, model: RatioModel, rows: np.ndarray | slice = slice(None)) -> Errors:
        measured, weight = model.ratios.measured[rows], model.ratios.weight[rows]
        sizes = (np.abs(model(each)[rows] - measured) for each in (self.start, self.fit.tuning))
        return Errors(*(float(np.average(size, weights=weight)) for size in sizes))

    def site_settings(self) -> list[str]:
        """The lines that a site needs beside the farm file, which has no entries for them."""
        tuning = self.fit.tuning
        lines = [
            f"weather.turbulence_intensity = {tuning.turbulence_intensity:.4f}",
            f"wakes.direction_std_deg = {tuning.direction_std_deg:.1f}",
        ]
        factors = tuning.turbulence_factor(FACTORS_DEG).round(2)
        if (factors != 1).any():
            lines.append(f"wakes.turbulence_factors = {factors.tolist()}")
        return lines

    def farm_file(self) -> str:
        """A FLORIS input file that needs no other."""
        document = tuned_farm(self.fitted.farm, self.fit.tuning).standalone()
        remarks = ["Calibrated together with these settings of the site:", *self.site_settings()]
        heading = "".join(f"# {line}\n" for line in remarks)
        return heading + yaml.safe_dump(document, sort_keys=False, default_flow_style=None)


def _with_offset(model: RatioModel, start: Tuning, kept: Collection[str]) -> Tuning:
    if len(model.farm) < 2:
        raise InputError(model.farm.file, "a single turbine has no wakes to calibrate")
    if "vane_offset_deg" in kept:
        return start
    return start._replace(vane_offset_deg=likeliest_offset_deg(model, start))


def calibrate_on_ratios(
    farm: Farm, ratios: Ratios, start: Tuning, kept: Collection[str] = ()
) -> Calibration:
    fitted, held_back = (RatioModel(farm, half) for half in ratios.halves())
    found = fit(fitted, _with_offset(fitted, start, kept), kept)
    note = f"Fitted on {len(fitted.ratios)} ratios; {len(held_back.ratios)} were held back."
    return Calibration(start, found, fitted, held_back, [note])


def calibrate_on_scada(
    farm: Farm,
    scada: Scada,
    start: Tuning,
    kept: Collection[str] = (),
    hold_from: int | None = None,
) -> Calibration:
    """The periods from the instant `hold_from` on are held back; by default the last third."""
    if hold_from is None:
        hold_from = int(scada.start[int(FITTED_SHARE * len(scada.start))])
    if not scada.start[0] < hold_from <= scada.start[-1]:
        raise WindbidError("the SCADA must have periods both before and from --hold-from")
    early, late = scada.take(scada.start < hold_from), scada.take(scada.start >= hold_from)

    def model(part: Scada, tuning: Tuning, what: str) -> RatioModel:
        return RatioModel(farm, binned(part, farm, tuning.vane_offset_deg, what))

    # Which turbines are free, and which stand behind a stopped one, depends on the offset.
    turned = _with_offset(model(early, start, "to fit"), start, kept)
    fitted, held_back = model(early, turned, "to fit"), model(late, turned, "to hold back")
    first = np.datetime64(int(late.start[0]), "us").astype("datetime64[m]")
    notes = [
        f"Fitted on {len(early.start):,} periods; {len(late.start):,} from {first}Z were held back.",
        *describe_left_out(scada),
    ]
    found = fit(fitted, turned, kept)
    later_deg = likeliest_offset_deg(held_back, found.tuning)
    if abs((later_deg - found.tuning.vane_offset_deg + 180) % 360 - 180) > VANE_DRIFT_DEG:
        notes.append(
            f"The periods that were held back suggest a vane offset of {later_deg:g} degrees. "
            "If the vanes were reset, calibrate on the time since."
        )
    return Calibration(start, found, fitted, held_back, notes)
