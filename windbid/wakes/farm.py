"""A wind farm, from an ordinary FLORIS v4 input file."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import yaml

from windbid.arrays import Floats, Ints
from windbid.errors import InputError
from windbid.readers.parsing.archives import load_file
from windbid.readers.parsing.text import decode
from windbid.wakes.layout import read_layout

INSTALL_FLORIS = (
    'install it with: pip install "floris>=4.7,<5" (pip then warns that Dagster asks for an older '
    "coloredlogs, which does no harm)"
)
DEEPEST_INCLUDE = 8


def floris_folder() -> Path | None:
    """Where FLORIS is installed, without the seconds that importing it takes."""
    found = find_spec("floris")
    return Path(found.origin).parent if found and found.origin else None


@dataclass(frozen=True, eq=False)
class Turbine:
    definition: dict[str, Any]
    diameter_m: float
    hub_height_m: float
    speed_ms: Floats
    power_mw: Floats
    thrust: Floats
    """The thrust coefficient at each speed."""

    @property
    def cut_out_ms(self) -> float:
        """The highest speed in the curve that gives power."""
        return float(self.speed_ms[self.power_mw > 0][-1])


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
        return float(np.array([kind.power_mw.max() for kind in self.kinds])[self.kind].sum())

    @property
    def reference_height_m(self) -> float:
        stated = float(self.document["flow_field"]["reference_wind_height"])
        return float(self.each("hub_height_m")[0]) if stated == -1 else stated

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

    def digest(self) -> str:
        """A hash of all that decides the farm's power."""
        used = {key: self.for_floris().get(key) for key in ("solver", "farm", "flow_field", "wake")}
        return hashlib.sha256(json.dumps(used, sort_keys=True, default=str).encode()).hexdigest()


def load_farm(path: Path, layout: Path | None = None) -> Farm:
    """Read and check a FLORIS input file. A layout file replaces its `layout_x` and `layout_y`."""
    file, document = str(path), _load_yaml(path)
    for section in ("solver", "farm", "flow_field", "wake"):
        if not isinstance(_entry(document, section, file), dict):
            raise InputError(file, f"{section} must be a table")
    for name in ("air_density", "wind_shear", "wind_veer", "reference_wind_height"):
        number(document, f"flow_field.{name}", file, positive=name == "air_density")
    if layout:
        x_m, y_m = read_layout(layout)
    else:
        x_m, y_m = (_numbers(document, f"farm.layout_{axis}", file) for axis in "xy")
    if len(x_m) != len(y_m):
        raise InputError(file, f"farm.layout_x has {len(x_m)} entries and layout_y {len(y_m)}")
    listed = _entry(document, "farm.turbine_type", file)
    if not isinstance(listed, list) or len(listed) not in (1, len(x_m)):
        raise InputError(
            file, f"farm.turbine_type must list one turbine, or one for each of {len(x_m)}"
        )
    distinct = [each for n, each in enumerate(listed) if each not in listed[:n]]
    kinds = [_turbine(each, path, document) for each in distinct]
    kind = np.resize([distinct.index(each) for each in listed], len(x_m))
    farm = Farm(file, document, x_m, y_m, kinds, kind)
    _check_positions(farm, str(layout or path))
    return farm


def _load_yaml(path: Path, depth: int = 0) -> Any:
    if depth > DEEPEST_INCLUDE:
        raise InputError(str(path), "!include goes round in a circle")

    class Loader(yaml.SafeLoader): ...

    Loader.add_constructor(
        "!include", lambda _, node: _load_yaml(path.parent / node.value, depth + 1)
    )
    try:
        return yaml.load(decode(load_file(path, str(path)), str(path)), Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"this is not valid YAML: {getattr(error, 'problem', error)}"
        raise InputError(str(path), cause, mark and mark.line + 1) from None


def _entry(document: Any, path: str, file: str) -> Any:
    for name in path.split("."):
        if not isinstance(document, dict) or name not in document:
            raise InputError(file, f"{path} is missing; this must be a FLORIS v4 input")
        document = document[name]
    return document


def _finite(value: Any, entry: str, file: str) -> float:
    try:
        if not isinstance(value, bool) and np.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(file, f"{entry} is {value!r}, which is no finite number")


def number(document: Any, path: str, file: str, *, positive: bool = False) -> float:
    """The number at a dotted path."""
    value = _finite(_entry(document, path, file), path, file)
    if positive and value <= 0:
        raise InputError(file, f"{path} must be above zero")
    return value


def _numbers(document: Any, path: str, file: str) -> Floats:
    values = _entry(document, path, file)
    if not isinstance(values, list) or not values:
        raise InputError(file, f"{path} must be a list of numbers")
    return np.array([_finite(value, f"{path}[{n}]", file) for n, value in enumerate(values)])


def _turbine(definition: Any, path: Path, document: dict[str, Any]) -> Turbine:
    if isinstance(definition, str):
        definition = _from_library(definition, path, document["farm"].get("turbine_library_path"))
    file = f"{path}, turbine {_entry(definition, 'turbine_type', str(path))}"
    diameter_m, hub_m = (
        number(definition, n, file, positive=True) for n in ("rotor_diameter", "hub_height")
    )
    if hub_m <= diameter_m / 2:
        raise InputError(file, "hub_height is so low that the rotor reaches the ground")
    if definition.get("multi_dimensional_cp_ct"):
        raise InputError(
            file, "multi_dimensional_cp_ct needs conditions that windbid does not have"
        )
    names = "wind_speed", "power", "thrust_coefficient"
    speed, power_kw, thrust = (_numbers(definition, f"power_thrust_table.{n}", file) for n in names)
    if not len(speed) == len(power_kw) == len(thrust) or len(speed) < 2:
        lengths = (
            f"{len(speed)} speeds, {len(power_kw)} powers and {len(thrust)} thrust coefficients"
        )
        raise InputError(file, f"power_thrust_table has {lengths}")
    for name, wrong, cause in (
        (
            "wind_speed",
            np.diff(speed, prepend=-1e-9) <= 0,
            "is negative, or not above the one before",
        ),
        ("power", power_kw < 0, "is negative"),
        ("power", power_kw > 1e5, "is over 100 MW; power is in kW"),
        ("thrust_coefficient", (thrust < 0) | (thrust > 2), "is not between 0 and 2"),
    ):
        if wrong.any():
            raise InputError(file, f"power_thrust_table.{name}[{np.argmax(wrong)}] {cause}")
    if not power_kw.any():
        raise InputError(file, "power_thrust_table.power is zero at every speed")
    return Turbine(definition, diameter_m, hub_m, speed, power_kw / 1000, thrust)


def _from_library(name: str, path: Path, library: str | None) -> Any:
    floris = floris_folder()
    folders = [*([path.parent / library] if library else []), path.parent]
    for folder in folders + ([floris / "turbine_library"] if floris else []):
        if (file := folder / f"{name.removesuffix('.yaml')}.yaml").is_file():
            return _load_yaml(file)
    where = (
        "or in FLORIS's library"
        if floris
        else f"and FLORIS, whose library may have it, is absent; {INSTALL_FLORIS}"
    )
    raise InputError(str(path), f"farm.turbine_type: no {name}.yaml is beside this file {where}")


def _check_positions(farm: Farm, file: str) -> None:
    radius_m = farm.each("diameter_m") / 2
    for first, second in sorted(
        scipy.spatial.KDTree(np.c_[farm.x_m, farm.y_m]).query_pairs(2 * radius_m.max())
    ):
        apart_m = np.hypot(farm.x_m[first] - farm.x_m[second], farm.y_m[first] - farm.y_m[second])
        if apart_m < radius_m[first] + radius_m[second]:
            raise InputError(
                file,
                f"turbines {first} and {second} (counted from 0) are {apart_m:.3g} m apart, so their "
                "rotors overlap; x and y must be in metres",
            )
    if farm.document["flow_field"]["reference_wind_height"] == -1 and np.ptp(
        farm.each("hub_height_m")
    ):
        raise InputError(
            farm.file, "with several hub heights, flow_field.reference_wind_height cannot be -1"
        )
    if farm.reference_height_m <= 0:
        raise InputError(farm.file, "flow_field.reference_wind_height must be above zero, or -1")
