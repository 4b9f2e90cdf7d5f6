"""The real farms that the wake benchmarks and tests use, as FLORIS input files."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from windbid.wakes.conditions import Conditions
from windbid.wakes.farm import Farm, load_farm
from windbid.wakes.plain_farm import usual_wake

ROTORS_M = {"horns_rev": (80.0, 70.0), "lillgrund": (92.6, 65.0)}
"""Diameter and hub height."""
NAMES = ("london_array", *ROTORS_M, "library")
MODELS = {
    "cc": None,
    "gauss": ("gauss", "crespo_hernandez"),
    "jensen": ("jimenez", "crespo_hernandez"),
    "turboparkgauss": ("none", "none"),
}
"""Each deficit, with the deflection and turbulence that usually go with it."""


def real_farm(name: str, data: Path, scratch: Path) -> Farm:
    """A farm under the wake model that the wake-aware paper uses for London Array."""
    folder = data / "farms" / "london_array"
    london = load_farm(folder / "cc.yaml", folder / "WF_coordinates.xlsx")
    if name == "london_array":
        return london
    document, layout = london.for_floris(), None
    if name == "library":  # a grid that mixes FLORIS's own turbines
        document["flow_field"] = document["flow_field"] | {"reference_wind_height": 120.0}
        document["farm"] = {
            "layout_x": [1200.0 * (n % 6) for n in range(30)],
            "layout_y": [900.0 * (n // 6) for n in range(30)],
            "turbine_type": ["nrel_5MW", "iea_10MW", "iea_15MW", "iea_10MW", "nrel_5MW"] * 6,
        }
    else:
        (layout,), (file,) = (
            (data / "farms" / name).glob(f"*_{kind}.csv") for kind in ("layout", "curve")
        )
        curve, turbine = pd.read_csv(file), london.kinds[0].definition
        table = turbine["power_thrust_table"] | {
            key: curve[column].tolist()
            for key, column in (
                ("wind_speed", "ws_ms"),
                ("power", "power_kw"),
                ("thrust_coefficient", "ct"),
            )
        }
        sizes = dict(zip(("rotor_diameter", "hub_height"), ROTORS_M[name], strict=True))
        document["farm"]["turbine_type"] = [
            turbine | sizes | {"turbine_type": name, "power_thrust_table": table}
        ]
    (path := scratch / f"{name}.yaml").write_text(yaml.safe_dump(document))
    return load_farm(path, layout)


def with_model(farm: Farm, name: str, solver: dict[str, Any] | None = None) -> Farm:
    """The farm under another model with its default parameters. TurbOPark samples the whole disc."""
    if (parts := MODELS[name]) is None:
        return farm
    wake, (deflection, turbulence) = usual_wake(), parts
    wake["model_strings"] |= {
        "velocity_model": name,
        "deflection_model": deflection,
        "turbulence_model": turbulence,
    }
    wake["wake_velocity_parameters"] = {name: {}}
    wake["wake_deflection_parameters"] = {deflection: {}}
    if name != "gauss":
        wake |= {switch: False for switch in wake if switch.startswith("enable_")}
    if solver is None and name == "turboparkgauss":
        solver = {"type": "turbine_cubature_grid", "turbine_grid_points": 4}
    changed = {"wake": wake, "solver": solver or farm.document["solver"]}
    return replace(farm, document=farm.document | changed)


def plain_farm(name: str, data: Path) -> Farm:
    """Horns Rev or Lillgrund from its two CSV files."""
    (curve,), (layout,) = ((data / "farms" / name).glob(f"*_{n}.csv") for n in ("curve", "layout"))
    return load_farm(curve, layout, *ROTORS_M[name])


def random_conditions(count: int, seed: int, fastest_ms: float = 16) -> Conditions:
    rng = np.random.default_rng(seed)
    return Conditions.of(
        rng.uniform(4, fastest_ms, count),
        rng.uniform(0, 360, count),
        rng.uniform(0.02, 0.15, count),
    )


def with_rows(farm: Farm, at: Conditions) -> Conditions:
    """The same conditions, the first four turned exactly along the first turbine's nearest neighbours."""
    east_m, north_m = farm.x_m[1:] - farm.x_m[0], farm.y_m[1:] - farm.y_m[0]
    nearest = np.argsort(np.hypot(east_m, north_m))[:2]
    along_deg = np.degrees(np.arctan2(east_m[nearest], north_m[nearest]))
    direction_deg = np.r_[along_deg % 360, (along_deg + 180) % 360, at.direction_deg[4:]]
    return Conditions(np.r_[7.0, 9, 10, 11, at.speed_ms[4:]], direction_deg, at.turbulence)
