"""Where a rotor is sampled, and how the samples are averaged."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from windbid.arrays import Floats

GRID, CUBATURE = "turbine_grid", "turbine_cubature_grid"


@dataclass(frozen=True, eq=False)
class RotorPoints:
    across_d: Floats
    above_d: Floats
    weight: Floats
    on_disc: bool

    def __len__(self) -> int:
        return len(self.weight)


def cubic_mean(speed: Floats) -> Floats:
    """Over the last axis."""
    return np.asarray(np.cbrt(np.mean(speed**3, axis=-1)))


def rotor_points(solver: dict[str, Any]) -> RotorPoints:
    """The points that a farm file's `solver` table asks for."""
    side = int(solver.get("turbine_grid_points", 3))
    return _disc(side) if solver.get("type") == CUBATURE else _square(side)


def _square(side: int) -> RotorPoints:
    """Half a diameter wide. The points go across first, and upward within that."""
    offsets_d = np.linspace(-0.25, 0.25, side) if side > 1 else np.zeros(1)
    weight = np.full(side**2, 1 / side**2)
    return RotorPoints(offsets_d.repeat(side), np.tile(offsets_d, side), weight, on_disc=False)


def _disc(side: int) -> RotorPoints:
    """Evenly turned diameters, each with the Gauss quadrature whose weight is |r|.

    Its nodes are the eigenvalues of that weight's Jacobi matrix (Golub and Welsch).
    """
    order = np.arange(1, side)
    half = (order + 1) // 2
    recurrence = half / (2 * np.where(order % 2, order, order + 1))
    radius, vectors = scipy.linalg.eigh_tridiagonal(np.zeros(side), np.sqrt(recurrence))
    angle = (np.arange(side) + 0.5) * np.pi / side
    return RotorPoints(
        across_d=np.outer(radius / 2, np.sin(angle)).ravel(),
        above_d=np.outer(radius / 2, -np.cos(angle)).ravel(),
        weight=(vectors[0] ** 2 / side).repeat(side),
        on_disc=True,
    )
