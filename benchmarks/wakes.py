"""The compiled wake engine beside FLORIS: speed, agreement, tables, steering and measurements."""

import os
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.farms import NAMES, real_farm
from benchmarks.measuring import DATA, best_seconds, in_new_process
from windbid.arrays import Floats
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions, power_curve_mw
from windbid.wakes.engines import farm_power_mw
from windbid.wakes.farm import Farm
from windbid.wakes.floris_engine import FlorisEngine
from windbid.wakes.geometry import advection_time_s, geometric_yaw_deg
from windbid.wakes.options import Wakes
from windbid.wakes.steering import steer
from windbid.wakes.table import PowerTable, grid_directions_deg, table_rows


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


def against_floris(farm: Farm, name: str) -> float:
    """Print speed on one core and agreement, and return FLORIS's seconds per condition."""
    few = with_rows(farm, random_conditions(24 if len(farm) > 100 else 64, 0))
    ours, theirs, repeated = (
        CompiledEngine(farm),
        FlorisEngine(farm),
        np.arange(20 * len(few)) % len(few),
    )
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    for label, limit_deg in (("steered", 25), ("unsteered", 0)):
        yaw_deg, began = geometric_yaw_deg(farm, few.direction_deg, limit_deg), time.perf_counter()
        reference_mw = farm_power_mw(theirs, few, yaw_deg)
        floris_s = (time.perf_counter() - began) / len(few)
        error_pct = 100 * np.abs(farm_power_mw(ours, few, yaw_deg) - reference_mw) / farm.rated_mw
        work = partial(farm_power_mw, ours, few.take(repeated), yaw_deg[repeated])
        ours_s = best_seconds(work) / len(repeated)
        print(
            f"{name} {label}: FLORIS {floris_s * 1e3:.0f} ms, compiled {ours_s * 1e3:.3f} ms, "
            f"{floris_s / ours_s:.0f} times; mean {error_pct.mean():.4f} %, worst {error_pct.max():.4f} %"
        )
    os.sched_setaffinity(0, cores)
    return floris_s


def build_table(farm: Farm) -> None:
    engine, wakes = CompiledEngine(farm), Wakes(farm="")
    began = time.perf_counter()
    parts = [
        table_rows(engine, wakes, part) for part in np.array_split(grid_directions_deg(wakes), 12)
    ]
    table, seconds = PowerTable.of(pd.concat(parts)), time.perf_counter() - began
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
        began = time.perf_counter()
        yaw_deg = steer(ours, at, steering).yaw_deg
        seconds = (time.perf_counter() - began) / len(at)
        gain = farm_power_mw(floris, at, yaw_deg).sum() / unsteered_mw - 1
        print(
            f"{steering}: {100 * gain:.2f} % by FLORIS, found in {seconds * 1e3:.0f} ms a condition"
        )
    print(f"advection at 10 m/s: {advection_time_s(farm, 10):.0f} s")


def lillgrund_errors(farm: Farm) -> tuple[Floats, Floats]:
    """Modelled and measured farm efficiency at 9 m/s, with direction smoothed by 3.3 degrees."""
    direction_deg, measured = np.loadtxt(
        DATA / "farms/lillgrund/Lillgrund_WFdata_WFeff.dat", usecols=(0, 1)
    ).T
    offsets = np.arange(-10, 10.5, 0.5)
    at = Conditions.of(9, direction_deg[:, None] + offsets, 0.048)
    efficiency = farm_power_mw(CompiledEngine(farm), at) / power_curve_mw(farm, at.speed_ms)
    weights = np.exp(-0.5 * (offsets / 3.3) ** 2)
    return np.average(efficiency.reshape(len(measured), -1), axis=1, weights=weights), measured


def horns_rev_errors(farm: Farm, spread_deg: float) -> tuple[Floats, Floats]:
    """Each column's power over the first's, in the six inner rows at 8 m/s from 270 +- 2.5 degrees."""
    (file,) = (DATA / "farms/horns_rev").glob("*wd270*")
    measured, offsets = np.loadtxt(file, usecols=1), np.arange(-20, 20.25, 0.25)
    power_mw = CompiledEngine(farm).turbine_power_mw(Conditions.of(8, 270 + offsets, 0.056))
    sector = offsets[np.abs(offsets) <= 2.5]
    weights = np.exp(-0.5 * ((offsets[:, None] - sector) / max(spread_deg, 1e-3)) ** 2).sum(axis=1)
    columns = np.average(power_mw, axis=0, weights=weights).reshape(10, 8)[:, 1:-1].mean(axis=1)
    return columns[1:] / columns[0], measured[1:] / measured[0]


def main(farms: dict[str, Farm]) -> None:
    floris_s = {name: against_floris(farm, name) for name, farm in farms.items()}["london_array"]
    seconds, peak_gb, *errors = in_new_process("benchmarks.wakes", "table")[2].split()
    print(f"table: {float(seconds):.0f} s, or {float(seconds) / floris_s:.0f} FLORIS conditions")
    print(f"peak memory: {float(peak_gb):.2f} GB")
    print("look-up error in %, waked and steered, to 16 and then to 27 m/s:", *errors)
    steering_gains(farms["london_array"])
    for label, (modelled, measured) in {
        "Lillgrund efficiency": lillgrund_errors(farms["lillgrund"]),
        "Horns Rev power ratio": horns_rev_errors(farms["horns_rev"], 0),
        "the same, direction smoothed by 3.3 degrees": horns_rev_errors(farms["horns_rev"], 3.3),
    }.items():
        error = np.abs(modelled - measured).mean()
        print(
            f"{label}: mean {modelled.mean():.3f} against {measured.mean():.3f}, mean error {error:.3f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        loaded = {name: real_farm(name, DATA, Path(scratch)) for name in NAMES}
    build_table(loaded["london_array"]) if sys.argv[1:] else main(loaded)
