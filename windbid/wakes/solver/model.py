"""Which equations a farm file chooses, with their parameters under FLORIS's names."""

from typing import NamedTuple

from windbid.wakes.solver import cumulative_curl, gauss, jensen, turbopark
from windbid.wakes.solver.deflection import GaussDeflection, JimenezDeflection
from windbid.wakes.solver.turbulence import AddedTurbulence

CUMULATIVE_CURL, GAUSS, JENSEN, TURBOPARK = range(4)
UNDEFLECTED, GAUSS_DEFLECTED, JIMENEZ_DEFLECTED = range(3)


class Model(NamedTuple):
    deficit: int
    deflection: int
    combination: int
    adds_turbulence: bool
    secondary_steering: bool
    yaw_added_recovery: bool
    transverse_velocities: bool
    cos_veer: float
    sin_veer: float
    cumulative_curl: cumulative_curl.Parameters
    gauss: gauss.Parameters
    jensen: jensen.Parameters
    turbopark: turbopark.Parameters
    gauss_deflection: GaussDeflection
    jimenez_deflection: JimenezDeflection
    added_turbulence: AddedTurbulence
