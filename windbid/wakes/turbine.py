"""A kind of turbine, from a FLORIS definition or library."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.readers.parsing.opening import open_plain
from windbid.readers.parsing.table import has
from windbid.readers.parsing.text import key
from windbid.wakes.entries import entry, load_yaml, number, numbers

INSTALL_FLORIS = (
    'install it with: pip install "floris>=4.7,<5" (pip then warns that Dagster asks for an older '
    "coloredlogs, which does no harm)"
)
CURVES = ("wind_speed", "power", "thrust_coefficient")
DATA_FILE_COLUMNS = ("ws", "power", "thrustcoefficient")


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
    def rated_mw(self) -> float:
        return float(self.power_mw.max())

    @property
    def cut_out_ms(self) -> float:
        """The highest speed in the curve that gives power."""
        return float(self.speed_ms[self.power_mw > 0][-1])


def read_turbine(definition: Any, path: Path, document: dict[str, Any]) -> Turbine:
    """One entry of `farm.turbine_type` in the input file at `path`."""
    if isinstance(definition, str):
        definition = load_yaml(
            _in_library(f"{definition.removesuffix('.yaml')}.yaml", path, document)
        )
    file = f"{path}, turbine {entry(definition, 'turbine_type', str(path))}"
    diameter_m, hub_m = (
        number(definition, n, file, positive=True) for n in ("rotor_diameter", "hub_height")
    )
    if hub_m <= diameter_m / 2:
        raise InputError(file, "hub_height is so low that the rotor reaches the ground")
    if definition.get("multi_dimensional_cp_ct"):
        definition = _in_stated_conditions(definition, file, path, document)
    speed, power_kw, thrust = (numbers(definition, f"power_thrust_table.{n}", file) for n in CURVES)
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


def _in_library(name: str, path: Path, document: dict[str, Any]) -> Path:
    library, floris = document["farm"].get("turbine_library_path"), floris_folder()
    folders = [*([path.parent / str(library)] if library else []), path.parent]
    for folder in folders + ([floris / "turbine_library"] if floris else []):
        if (file := folder / name).is_file():
            return file
    where = (
        "or in FLORIS's library"
        if floris
        else f"and FLORIS, whose library may have it, is absent; {INSTALL_FLORIS}"
    )
    raise InputError(str(path), f"farm.turbine_type: no {name} is beside this file {where}")


def _in_stated_conditions(
    definition: dict[str, Any], file: str, path: Path, document: dict[str, Any]
) -> dict[str, Any]:
    """A turbine with curves for many conditions, as an ordinary one with those nearest the file's."""
    name = str(entry(definition, "power_thrust_table.power_thrust_data_file", file))
    table = open_plain(
        _in_library(name, path, document),
        lambda keys: has(keys, *DATA_FILE_COLUMNS),
        "ws, power, thrust_coefficient",
    )
    needed = [heading for heading in table.header if key(heading) not in DATA_FILE_COLUMNS]
    stated = document["flow_field"].get("multidim_conditions")
    if not isinstance(stated, dict) or set(stated) != set(needed):
        raise InputError(file, f"flow_field.multidim_conditions must give {' and '.join(needed)}")
    rows = np.ones(len(table), bool)
    for heading in needed:
        wanted = number(document, f"flow_field.multidim_conditions.{heading}", str(path))
        values = table.required(key(heading))
        levels = np.unique(values)
        rows &= values == levels[np.abs(levels - wanted).argmin()]
    if not rows.any():
        raise table.error(f"it has no curve for the conditions nearest to {stated}")
    curves = {
        curve: table.required(column)[rows].tolist()
        for curve, column in zip(CURVES, DATA_FILE_COLUMNS, strict=True)
    }
    others = dict(definition["power_thrust_table"])
    del others["power_thrust_data_file"]
    return definition | {"multi_dimensional_cp_ct": False, "power_thrust_table": others | curves}
