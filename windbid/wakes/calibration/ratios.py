"""Measured power ratios: what a calibration fits, and the file that can hold them."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from windbid.arrays import Floats, Ints, Mask
from windbid.errors import WindbidError
from windbid.readers.parsing.archives import DEFAULT_LIMIT_MB, load_file, unpack
from windbid.readers.parsing.opening import open_tables
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.parsing.table import Table, has
from windbid.readers.parsing.text import key
from windbid.wakes.conditions import power_curve_mw
from windbid.wakes.farm import Farm

WHOLE_FARM = -1
DIRECTION, SPEED = "winddirection(deg)?", "windspeed(ms)?"
RATIO, SECTOR = "(power)?ratio|efficiency", "sector(deg)?"
SPEED_STEP_MS = 0.25
RUNS = 12
"""The directions are cut into this many runs, and every second one is held back."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Wind conditions, each with the power that ratios in it are taken to."""

    direction_deg: Floats
    speed_ms: Floats
    sector_deg: Floats
    """The width of the sector that was averaged over."""
    reference: Mask
    """By cell and turbine: the turbines whose mean power it is. With none, it is that without wakes."""


@dataclass(frozen=True, eq=False)
class Ratios:
    """Each is the mean power of a turbine, or of all, over the reference of its cell."""

    cells: Cells
    cell: Ints
    turbine: Ints
    measured: Floats
    weight: Floats
    from_scada: bool = False

    def __len__(self) -> int:
        return len(self.measured)

    @property
    def direction_deg(self) -> Floats:
        return self.cells.direction_deg[self.cell]

    def take(self, rows: Mask) -> "Ratios":
        return replace(
            self,
            cell=self.cell[rows],
            turbine=self.turbine[rows],
            measured=self.measured[rows],
            weight=self.weight[rows],
        )

    def halves(self) -> tuple["Ratios", "Ratios"]:
        """Those to fit, and those to hold back: every second run of directions, or else of rows."""
        if len(self) < 4:
            raise WindbidError(f"{len(self)} ratios are too few to fit some and hold some back")
        directions, rank = np.unique(self.direction_deg, return_inverse=True)
        run = rank * min(RUNS, len(directions)) // len(directions)
        held = (run if len(directions) > 1 else np.arange(len(self))) % 2 == 1
        return self.take(~held), self.take(held)


def open_ratios(path: Path) -> Table | None:
    """The table of a file that holds ratios, and no time series."""

    def is_header(cells: list[str]) -> bool:
        keys = list(map(key, cells))
        return has(keys, RATIO) and not has(keys, ".*(time|date|stamp).*")

    for name, content in unpack(load_file(path, str(path)), str(path), DEFAULT_LIMIT_MB):
        for table in open_tables(content, name, ReadOptions(), is_header, DEFAULT_LIMIT_MB):
            return table
    return None


def read_ratios(table: Table, farm: Farm, names: list[str] | None) -> Ratios:
    if not has(table.keys, DIRECTION, SPEED):
        raise table.error("ratios need the columns wind_direction and wind_speed")
    direction_deg = table.required(DIRECTION, -360, 720) % 360
    speed_ms = np.round(table.required(SPEED, 0, 100) / SPEED_STEP_MS) * SPEED_STEP_MS
    speed = next(n for n, each in enumerate(table.keys) if re.fullmatch(SPEED, each))
    table.refuse(power_curve_mw(farm, speed_ms) <= 0, speed, "gives the farm no power")
    sector_deg = table.required(SECTOR, 0, 360) if has(table.keys, SECTOR) else np.zeros(len(table))
    weight = table.required("count", 1) if has(table.keys, "count") else np.ones(len(table))
    turbine, reference = (_places(table, each, farm, names) for each in ("turbine", "reference"))
    distinct, cell = np.unique(
        np.c_[direction_deg, speed_ms, sector_deg, reference], axis=0, return_inverse=True
    )
    is_reference = distinct[:, 3:] == np.arange(len(farm))
    cells = Cells(distinct[:, 0], distinct[:, 1], distinct[:, 2], is_reference)
    ratios = Ratios(cells, cell, turbine, table.required(RATIO, 0, 10), weight)
    return ratios.take((turbine != reference) | (turbine == WHOLE_FARM))


def _places(table: Table, heading: str, farm: Farm, names: list[str] | None) -> Ints:
    """A column of turbines, by name if they have names, and else by place from 0. It may be blank."""
    if (column := table.find(heading)) is None:
        return np.full(len(table), WHOLE_FARM)
    known = names or [str(place) for place in range(len(farm))]
    places = {"": WHOLE_FARM} | {name: place for place, name in enumerate(known)}
    written = table.text(column)
    cause = f"is none of the turbines, {known[0]} to {known[-1]}"
    table.refuse(~np.isin(written, list(places)), column, cause)
    return np.array([places[name] for name in written], np.int64)
