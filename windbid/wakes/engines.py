"""Two engines behind one interface, and the choice between them."""

from typing import Literal, Protocol

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions
from windbid.wakes.coverage import not_covered
from windbid.wakes.farm import Farm
from windbid.wakes.floris_engine import FlorisEngine
from windbid.wakes.turbine import INSTALL_FLORIS, floris_folder

EngineName = Literal["compiled", "floris"]


class Engine(Protocol):
    name: str
    farm: Farm

    def turbine_power_mw(self, conditions: Conditions, yaw_deg: Floats | None = None) -> Floats:
        """A row for each condition and a column for each turbine, as `yaw_deg` has too."""
        ...


def choose_engine(farm: Farm, name: EngineName | None = None) -> Engine:
    """The engine asked for; by default the compiled one where it applies, and else FLORIS."""
    reason = None if name == "floris" else not_covered(farm)
    if name != "floris" and reason is None:
        return CompiledEngine(farm)
    why = (
        f"the compiled engine does not cover {reason}"
        if reason
        else "the floris engine was asked for"
    )
    if name == "compiled":
        raise InputError(farm.file, f"{why}; use the floris engine")
    if floris_folder() is None:
        raise InputError(farm.file, f"{why}, and FLORIS is absent; {INSTALL_FLORIS}")
    return FlorisEngine(farm)


def farm_power_mw(engine: Engine, conditions: Conditions, yaw_deg: Floats | None = None) -> Floats:
    """The farm's power in each condition. A result that is no number is an error."""
    power_mw: Floats = engine.turbine_power_mw(conditions, yaw_deg).sum(axis=1)
    if not np.isfinite(power_mw).all():
        at = np.argmin(np.isfinite(power_mw))
        raise InputError(
            engine.farm.file,
            f"the {engine.name} engine gives no number for {conditions.speed_ms[at]:g} m/s from "
            f"{conditions.direction_deg[at]:g} degrees at turbulence {conditions.turbulence[at]:g}",
        )
    return power_mw
