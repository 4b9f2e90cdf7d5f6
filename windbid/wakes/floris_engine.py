"""FLORIS behind the engines' interface. Its stateful API stays inside this file."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from windbid.arrays import Floats
from windbid.errors import InputError
from windbid.wakes.conditions import Conditions
from windbid.wakes.farm import Farm
from windbid.wakes.speed_ups import MAP, speed_ups_in

MEMORY_BYTES = 200e6
"""What one chunk of conditions may take."""


class FlorisEngine:
    """Any model that FLORIS has."""

    name = "floris"

    def __init__(self, farm: Farm) -> None:
        self.farm = farm
        document = farm.standalone()
        document["flow_field"].pop(MAP, None)  # each run gives it a row for each condition
        logging.getLogger("floris").addHandler(logging.NullHandler())
        with self._plainly("refuses it"):
            from floris import FlorisModel

            self._model = FlorisModel(document)

    @contextmanager
    def _plainly(self, failure: str) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except Exception as error:  # FLORIS raises whatever its code happens to hit
            cause = " ".join(str(error).split())
            raise InputError(
                self.farm.file, f"FLORIS {failure}: {type(error).__name__}: {cause}"
            ) from None

    def turbine_power_mw(self, conditions: Conditions, yaw_deg: Floats | None = None) -> Floats:
        count = len(self.farm)
        # The cumulative-curl solver keeps every turbine's wake at every other, and 80 fields besides.
        each_bytes = 8 * count * len(self.farm.rotor_points) * (count + 80)
        size = max(1, int(MEMORY_BYTES / max(each_bytes, 1)))
        power_mw = np.zeros((len(conditions), count))
        windy = np.flatnonzero(conditions.speed_ms > 0)  # FLORIS divides by the speed
        for first in range(0, len(windy) if count else 0, size):
            rows = windy[first : first + size]
            yaw = (
                np.zeros((len(rows), count)) if yaw_deg is None else np.array(yaw_deg[rows], float)
            )
            power_mw[rows] = self._run(conditions.take(rows), yaw)
        return power_mw

    def _run(self, conditions: Conditions, yaw_deg: Floats) -> Floats:
        speed_ups = speed_ups_in(self.farm, conditions.speed_ms, conditions.direction_deg)
        with self._plainly("cannot run it"):
            self._model.reset_operation()
            self._model.set(
                wind_speeds=conditions.speed_ms,
                wind_directions=conditions.direction_deg,
                turbulence_intensities=conditions.turbulence,
                yaw_angles=yaw_deg,
                heterogeneous_inflow_config=speed_ups,
            )
            self._model.run()
            return np.asarray(self._model.get_turbine_powers() / 1e6)
