"""What the compiled engine covers of a FLORIS input file, and the model that it reads from one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from windbid.errors import InputError
from windbid.wakes.entries import number
from windbid.wakes.farm import Farm
from windbid.wakes.rotor_points import CUBATURE, GRID
from windbid.wakes.solver import combination, cumulative_curl, gauss, jensen, model, turbopark
from windbid.wakes.solver.deflection import GaussDeflection, JimenezDeflection
from windbid.wakes.solver.turbulence import AddedTurbulence

DEFICITS = {
    "cc": model.CUMULATIVE_CURL,
    "gauss": model.GAUSS,
    "jensen": model.JENSEN,
    "turboparkgauss": model.TURBOPARK,
}
DEFLECTIONS = {
    "none": model.UNDEFLECTED,
    "gauss": model.GAUSS_DEFLECTED,
    "jimenez": model.JIMENEZ_DEFLECTED,
}
COMBINATIONS = {"fls": combination.SUM, "sosfs": combination.SQUARES, "max": combination.DEEPEST}
COVERED = {
    "velocity": list(DEFICITS),
    "deflection": list(DEFLECTIONS),
    "turbulence": ["none", "crespo_hernandez"],
    "combination": list(COMBINATIONS),
}
COVERED_WITH_CURL = {"deflection": ["gauss"], "turbulence": ["crespo_hernandez"]}
"""The cumulative-curl model combines wakes itself."""
SWITCHES = ("secondary_steering", "yaw_added_recovery", "transverse_velocities")
PARAMETERS: dict[tuple[str, str], Any] = {
    ("velocity", "cc"): cumulative_curl.Parameters,
    ("velocity", "gauss"): gauss.Parameters,
    ("velocity", "jensen"): jensen.Parameters,
    ("velocity", "turboparkgauss"): turbopark.Parameters,
    ("deflection", "gauss"): GaussDeflection,
    ("deflection", "jimenez"): JimenezDeflection,
    ("turbulence", "crespo_hernandez"): AddedTurbulence,
}
"""Their defaults are the values that FLORIS gives them if the file does not."""
WITHOUT_EFFECT = {"alpha_mod", "eps_gain", "use_secondary_steering"}
"""Parameters that FLORIS accepts for these models and never uses."""
NOT_NEGATIVE = {"a_s", "b_s", "c_s1", "ka", "alpha", "we", "A"}
POSITIVE = {"kb", "beta", "c_s2", "kd"}


def _stated(farm: Farm, part: str, name: str) -> dict[str, Any]:
    """What the file gives for a model, if it uses that model."""
    if farm.model_of(part) != name:
        return {}
    section = farm.document["wake"].get(f"wake_{part}_parameters") or {}
    stated = section.get(name) or {} if isinstance(section, dict) else section
    if not isinstance(stated, dict):
        raise InputError(farm.file, f"wake.wake_{part}_parameters.{name} must be a table")
    return stated


def parameters(farm: Farm, part: str, name: str) -> dict[str, Any]:
    """All of a model's parameters, from the file or by default."""
    stated, values = _stated(farm, part, name), dict(PARAMETERS[part, name]._field_defaults)
    for key in values.keys() & stated.keys():
        path = f"wake.wake_{part}_parameters.{name}.{key}"
        if not isinstance(values[key], bool):
            values[key] = number(farm.document, path, farm.file)
        elif stated[key] in (True, False):
            values[key] = bool(stated[key])
        else:
            raise InputError(farm.file, f"{path} must be true or false")
    return values


def not_covered(farm: Farm) -> str | None:
    """The first thing in the file that the compiled engine does not model, if there is one."""
    reasons = *_other_models(farm), *_other_parameters(farm), *_other_turbines_and_inflow(farm)
    return reasons[0] if reasons else None


def _other_models(farm: Farm) -> Iterator[str]:
    wake, solver = farm.document["wake"], farm.document["solver"]
    is_curl = farm.model_of("velocity") == "cc"
    for part, names in (COVERED_WITH_CURL if is_curl else COVERED).items():
        if farm.model_of(part) not in names:
            yield f"{part}_model {farm.model_of(part)}"
    switches = [f"enable_{name}" for name in SWITCHES]
    for name, on in wake.items():
        if name.startswith("enable_") and name not in switches and on:
            yield name
    for name in switches:
        if not isinstance(wake.get(name), bool):
            yield f"a file without wake.{name}"
    if farm.model_of("deflection") == "none" and wake.get("enable_secondary_steering"):
        yield "secondary steering without a deflection model"
    grids, side = [GRID] if is_curl else [GRID, CUBATURE], solver.get("turbine_grid_points")
    if solver.get("type") not in grids or side not in range(1, 11):
        yield f"solver {solver.get('type')} with {side} points"


def _other_parameters(farm: Farm) -> Iterator[str]:
    for part, name in PARAMETERS:
        values = parameters(farm, part, name)
        for key in sorted(set(_stated(farm, part, name)) - set(values) - WITHOUT_EFFECT):
            yield f"the parameter wake_{part}_parameters.{name}.{key}"
        for key, value in values.items():
            if (key in NOT_NEGATIVE and value < 0) or (key in POSITIVE and value <= 0):
                yield f"a wake that does not widen ({key} is {value:g})"
    curl = parameters(farm, "velocity", "cc")
    if curl["c_f"] + min(curl["a_f"], 0) < 2 or curl["b_f"] > 0:
        yield "a wake shape whose order can fall below 2"


def _other_turbines_and_inflow(farm: Farm) -> Iterator[str]:
    if farm.document["flow_field"].get("heterogeneous_inflow_config"):
        yield "heterogeneous_inflow_config"
    for kind in farm.kinds:
        if (operation := kind.definition.get("operation_model", "cosine-loss")) != "cosine-loss":
            yield f"operation_model {operation}"
        if kind.definition.get("correct_cp_ct_for_tilt"):
            yield "correct_cp_ct_for_tilt"


def read_model(farm: Farm) -> model.Model:
    """The model of a covered file, without the parts that could not change its power."""

    def single_precision(part: str, name: str) -> Any:
        values = parameters(farm, part, name).values()
        return PARAMETERS[part, name](
            *(v if isinstance(v, bool) else np.float32(v) for v in values)
        )

    wake, deficit = farm.document["wake"], DEFICITS[farm.model_of("velocity")]
    deflection = DEFLECTIONS["none" if deficit == model.TURBOPARK else farm.model_of("deflection")]
    feels_turbulence = deficit != model.JENSEN or deflection == model.GAUSS_DEFLECTED
    steers = wake["enable_secondary_steering"] and deflection != model.UNDEFLECTED
    recovers = wake["enable_yaw_added_recovery"] and deficit != model.JENSEN
    rule = "fls" if deficit == model.CUMULATIVE_CURL else farm.model_of("combination")
    veer: Any = np.radians(np.float32(farm.document["flow_field"]["wind_veer"]))
    return model.Model(
        deficit=deficit,
        deflection=deflection,
        combination=COMBINATIONS[rule],
        adds_turbulence=feels_turbulence and farm.model_of("turbulence") != "none",
        secondary_steering=steers,
        yaw_added_recovery=recovers,
        transverse_velocities=wake["enable_transverse_velocities"] and (steers or recovers),
        cos_veer=np.cos(veer),
        sin_veer=np.sin(veer),
        cumulative_curl=single_precision("velocity", "cc"),
        gauss=single_precision("velocity", "gauss"),
        jensen=single_precision("velocity", "jensen"),
        turbopark=single_precision("velocity", "turboparkgauss"),
        gauss_deflection=single_precision("deflection", "gauss"),
        jimenez_deflection=single_precision("deflection", "jimenez"),
        added_turbulence=single_precision("turbulence", "crespo_hernandez"),
    )
