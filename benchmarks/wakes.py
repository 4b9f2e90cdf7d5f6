"""London Array's wake table and steering, beside FLORIS. Times are CPU times."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.farms import random_conditions, real_farm
from benchmarks.measuring import DATA, in_new_process
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.engines import farm_power_mw
from windbid.wakes.farm import Farm
from windbid.wakes.floris_engine import FlorisEngine
from windbid.wakes.geometry import advection_time_s
from windbid.wakes.options import Wakes
from windbid.wakes.steering import steer
from windbid.wakes.table import PowerTable, grid_directions_deg, table_rows


def build_table(farm: Farm) -> None:
    engine, wakes = CompiledEngine(farm), Wakes(farm="")
    began = time.process_time()
    parts = [
        table_rows(engine, wakes, part) for part in np.array_split(grid_directions_deg(wakes), 12)
    ]
    table, seconds = PowerTable.of(pd.concat(parts)), time.process_time() - began
    at = random_conditions(3000, 1, fastest_ms=27)
    direct, errors = steer(engine, at, "geometric"), []
    for rows in (at.speed_ms <= 16, at.speed_ms > 0):
        looked = (
            table.look_up(p, at.speed_ms, at.direction_deg, at.turbulence)
            for p in ("waked_mw", "steered_mw")
        )
        pairs = zip(looked, (direct.unsteered_mw, direct.power_mw), strict=True)
        errors += [f"{100 * np.abs(a - b)[rows].mean() / farm.rated_mw:.3f}" for a, b in pairs]
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, *errors)


def steering_gains(farm: Farm) -> None:
    at, ours, floris = (
        random_conditions(24, 2, fastest_ms=12),
        CompiledEngine(farm),
        FlorisEngine(farm),
    )
    unsteered_mw = farm_power_mw(floris, at).sum()
    for steering in ("geometric", "optimised"):
        steer(ours, at.take(slice(1)), steering)  # compile
        began = time.process_time()
        yaw_deg = steer(ours, at, steering).yaw_deg
        seconds = (time.process_time() - began) / len(at)
        gain = farm_power_mw(floris, at, yaw_deg).sum() / unsteered_mw - 1
        print(
            f"{steering}: {100 * gain:.2f} % by FLORIS, found in {seconds * 1e3:.0f} ms a condition"
        )
    print(f"advection at 10 m/s: {advection_time_s(farm, 10):.0f} s")


def main(farm: Farm) -> None:
    seconds, peak_gb, *errors = in_new_process("benchmarks.wakes", "table")[2].split()
    sample, floris, began = random_conditions(12, 0), FlorisEngine(farm), time.process_time()
    farm_power_mw(floris, sample)
    floris_s = (time.process_time() - began) / len(sample)
    print(f"table: {float(seconds):.0f} s, or {float(seconds) / floris_s:.0f} FLORIS conditions")
    print(f"peak memory: {float(peak_gb):.2f} GB")
    print("look-up error in %, waked and steered, to 16 and then to 27 m/s:", *errors)
    steering_gains(farm)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        london = real_farm("london_array", DATA, Path(scratch))
    build_table(london) if sys.argv[1:] else main(london)
