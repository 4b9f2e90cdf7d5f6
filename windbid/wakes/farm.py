"""A wind farm, from an ordinary FLORIS v4 input file or from a curve and a layout."""

import copy
import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from windbid.arrays import Floats, Ints
from windbid.errors import InputError
from windbid.wakes.entries import entry, load_yaml, number, numbers
from windbid.wakes.layout import read_layout
from windbid.wakes.options import is_curve
from windbid.wakes.plain_farm import plain_document
from windbid.wakes.rotor_points import RotorPoints, rotor_points
from windbid.wakes.turbine import Turbine, read_turbine

QUIET = {place: {"enable": False, "level": "ERROR"} for place in ("console", "file")}


@dataclass(frozen=True, eq=False)
class Farm:
    file: str
    document: dict[str, Any]
    """The input file, with its includes in place."""
    x_m: Floats
    y_m: Floats
    kinds: list[Turbine]
    kind: Ints
    """For each turbine, its place in `kinds`."""

    def __len__(self) -> int:
        return len(self.x_m)

    def each(self, attribute: str) -> Floats:
        """An attribute of `Turbine`, for each turbine."""
        return np.array([getattr(kind, attribute) for kind in self.kinds], float)[self.kind]

    @cached_property
    def rated_mw(self) -> float:
        return float(self.each("rated_mw").sum())

    @property
    def reference_height_m(self) -> float:
        stated = float(self.document["flow_field"]["reference_wind_height"])
        return float(self.each("hub_height_m")[0]) if stated == -1 else stated

    @cached_property
    def rotor_points(self) -> RotorPoints:
        return rotor_points(self.document["solver"])

    def model_of(self, part: str) -> str:
        """The model chosen for `velocity`, `deflection`, `turbulence` or `combination`."""
        chosen = self.document["wake"].get("model_strings")
        if not isinstance(chosen, dict):
            raise InputError(self.file, "wake.model_strings must be a table")
        return str(chosen.get(f"{part}_model", "missing")).lower()

    def without(self, turbines: Collection[int]) -> "Farm":
        """The farm with some turbines, counted from 0, giving neither power nor a wake."""
        if wrong := [n for n in turbines if not 0 <= n < len(self)]:
            raise InputError(
                self.file, f"there is no turbine {wrong[0]}: they count from 0 to {len(self) - 1}"
            )
        kept = np.setdiff1d(np.arange(len(self)), list(turbines))
        return replace(self, x_m=self.x_m[kept], y_m=self.y_m[kept], kind=self.kind[kept])

    def for_floris(self) -> dict[str, Any]:
        """The input file with this layout and these turbines."""
        kinds = [self.kinds[n].definition for n in (self.kind if len(self.kinds) > 1 else [0])]
        layout = {
            "layout_x": self.x_m.tolist(),
            "layout_y": self.y_m.tolist(),
            "turbine_type": kinds,
        }
        return self.document | {"farm": self.document["farm"] | layout}

    def standalone(self) -> dict[str, Any]:
        """The same without what its turbines were looked up by, so that it runs from any folder."""
        document = copy.deepcopy(self.for_floris() | {"logging": QUIET})
        document["farm"].pop("turbine_library_path", None)
        document["flow_field"].pop("multidim_conditions", None)
        return document

    def digest(self) -> str:
        """A hash of all that decides the farm's power."""
        used = {key: self.for_floris().get(key) for key in ("solver", "farm", "flow_field", "wake")}
        return hashlib.sha256(json.dumps(used, sort_keys=True, default=str).encode()).hexdigest()


def load_farm(
    path: Path,
    layout: Path | None = None,
    rotor_diameter_m: float | None = None,
    hub_height_m: float | None = None,
) -> Farm:
    """Read and check a FLORIS input file, or a table of power and thrust with the rotor's sizes.

    A layout file replaces the input file's `layout_x` and `layout_y`; a table needs one.
    """
    file = str(path)
    if is_curve(path):
        document = plain_document(path, layout, rotor_diameter_m, hub_height_m)
    elif rotor_diameter_m is None and hub_height_m is None:
        document = load_yaml(path)
    else:
        raise InputError(file, "a FLORIS input file states its own rotor diameter and hub height")
    for section in ("solver", "farm", "flow_field", "wake"):
        if not isinstance(entry(document, section, file), dict):
            raise InputError(file, f"{section} must be a table")
    for name in ("air_density", "wind_shear", "wind_veer", "reference_wind_height"):
        number(document, f"flow_field.{name}", file, positive=name == "air_density")
    if document["solver"].get("turbine_grid_points", 3) not in range(1, 101):
        raise InputError(file, "solver.turbine_grid_points must be a whole number from 1 to 100")
    if layout:
        x_m, y_m = read_layout(layout)
    else:
        x_m, y_m = (numbers(document, f"farm.layout_{axis}", file) for axis in "xy")
    if len(x_m) != len(y_m):
        raise InputError(file, f"farm.layout_x has {len(x_m)} entries and layout_y {len(y_m)}")
    listed = entry(document, "farm.turbine_type", file)
    if not isinstance(listed, list) or len(listed) not in (1, len(x_m)):
        raise InputError(
            file, f"farm.turbine_type must list one turbine, or one for each of {len(x_m)}"
        )
    distinct = [each for n, each in enumerate(listed) if each not in listed[:n]]
    kinds = [read_turbine(each, path, document) for each in distinct]
    kind = np.resize([distinct.index(each) for each in listed], len(x_m))
    farm = Farm(file, document, x_m, y_m, kinds, kind)
    _check_positions(farm, str(layout or path))
    return farm


def _check_positions(farm: Farm, file: str) -> None:
    radius_m = farm.each("diameter_m") / 2
    for first in range(len(farm)):
        apart_m = np.hypot(farm.x_m - farm.x_m[first], farm.y_m - farm.y_m[first])
        for second in (
            first + 1 + np.flatnonzero((apart_m < radius_m + radius_m[first])[first + 1 :])
        ):
            raise InputError(
                file,
                f"turbines {first} and {second} (counted from 0) are {apart_m[second]:.3g} m apart, so "
                "their rotors overlap; x and y must be in metres",
            )
    if farm.document["flow_field"]["reference_wind_height"] == -1 and np.ptp(
        farm.each("hub_height_m")
    ):
        raise InputError(
            farm.file, "with several hub heights, flow_field.reference_wind_height cannot be -1"
        )
    if farm.reference_height_m <= 0:
        raise InputError(farm.file, "flow_field.reference_wind_height must be above zero, or -1")
