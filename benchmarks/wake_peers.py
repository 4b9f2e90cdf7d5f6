"""Each wake model beside FLORIS and PyWake: agreement, and CPU time on one core.

The first run installs PyWake in an environment of its own, under `.pywake_cache`.
With the argument `command`, it times only `windbid power`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.farms import MODELS, NAMES, random_conditions, real_farm, with_model, with_rows
from benchmarks.measuring import DATA, compile_code, usage_of
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import LIMITS, Conditions
from windbid.wakes.engines import farm_power_mw
from windbid.wakes.farm import Farm, load_farm
from windbid.wakes.floris_engine import FlorisEngine
from windbid.wakes.geometry import geometric_yaw_deg
from windbid.wakes.steering import can_steer

TURBINES, CONDITIONS, SAMPLE = 150, 8000, 80
PYWAKE = "py_wake==2.6.20"
GRID_DEG, GRID_MS, GRID_TURBULENCE = np.arange(0.0, 360, 10), np.arange(4.0, 16, 0.5), 0.06
"""PyWake is fastest on a grid of directions and speeds."""


def cpu_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def against_floris(farm: Farm, label: str) -> None:
    few = with_rows(farm, random_conditions(32 if len(farm) > 100 else 64, 0))
    ours, theirs = CompiledEngine(farm), FlorisEngine(farm)
    many = random_conditions(1024, 0)
    for limit_deg in (25, 0) if can_steer(farm) else (0,):
        yaw_deg, began = geometric_yaw_deg(farm, few.direction_deg, limit_deg), time.process_time()
        reference_mw = farm_power_mw(theirs, few, yaw_deg)
        floris_s = (time.process_time() - began) / len(few)
        error_pct = 100 * np.abs(farm_power_mw(ours, few, yaw_deg) - reference_mw) / farm.rated_mw
        yaw_deg = geometric_yaw_deg(farm, many.direction_deg, limit_deg)
        ours_s = cpu_seconds(partial(farm_power_mw, ours, many, yaw_deg)) / len(many)
        print(
            f"{label}, {'steered' if limit_deg else 'unsteered'}: FLORIS {floris_s * 1e3:.0f} ms, "
            f"compiled {ours_s * 1e3:.3f} ms, {floris_s / ours_s:.0f} times; "
            f"mean {error_pct.mean():.4f} %, worst {error_pct.max():.4f} %"
        )


def command_against_floris(farm: Farm, scratch: Path) -> None:
    """`windbid power` with its start-up, beside FLORIS without its own, which is timed on a sample."""
    document, at = with_model(farm, "gauss").for_floris(), random_conditions(CONDITIONS, 0)
    document["farm"] = {key: each[:TURBINES] for key, each in document["farm"].items()}
    (farm_file := scratch / "farm.yaml").write_text(yaml.safe_dump(document))
    rows = np.c_[at.speed_ms, at.direction_deg, at.turbulence]
    np.savetxt(
        file := scratch / "wind.csv", rows, "%.4f", ",", header=",".join(LIMITS), comments=""
    )
    command = "-m", "pipelines", "power", farm_file, file
    compile_code()
    usage_of(*command)  # compiles the solver, once for each installation
    floris, sample, ratios = FlorisEngine(load_farm(farm_file)), at.take(slice(SAMPLE)), []
    for _ in range(3):
        floris_s = cpu_seconds(partial(farm_power_mw, floris, sample), 1) * CONDITIONS / SAMPLE
        ours_s = usage_of(*command).seconds
        ratios.append(floris_s / ours_s)
        print(f"windbid power {ours_s:.2f} s, FLORIS {floris_s:.0f} s", flush=True)
    print(f"median: {np.median(ratios):.0f} times faster")


def pywake_python() -> Path:
    folder = Path(__file__).parents[1] / ".pywake_cache" / PYWAKE.partition("==")[2]
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", PYWAKE], check=True)
        ready.touch()
    return python


def against_pywake(farm: Farm, model: str, side: int, scratch: Path) -> None:
    """Without shear, which PyWake takes at the hub alone."""
    farm = with_model(farm, model, {"type": "turbine_grid", "turbine_grid_points": side})
    unsheared = farm.document["flow_field"] | {"wind_shear": 0.0}
    farm = replace(farm, document=farm.document | {"flow_field": unsheared})
    (kind,), points = farm.kinds, farm.rotor_points
    case = {
        "model": model,
        "x_m": farm.x_m,
        "y_m": farm.y_m,
        "diameter_m": kind.diameter_m,
        "hub_height_m": kind.hub_height_m,
        "curve_ms": kind.speed_ms,
        "curve_mw": kind.power_mw,
        "thrust": kind.thrust,
        "across_d": points.across_d,
        "above_d": points.above_d,
        "directions_deg": GRID_DEG,
        "speeds_ms": GRID_MS,
        "turbulence": GRID_TURBULENCE,
    }
    (file := scratch / "case.json").write_text(json.dumps(case, default=np.ndarray.tolist))
    command = [pywake_python(), "-I", Path(__file__).with_name("pywake_peer.py"), file]
    peer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    ours, at = CompiledEngine(farm), Conditions.of(GRID_MS, GRID_DEG[:, None], GRID_TURBULENCE)
    error_pct = 100 * np.abs(farm_power_mw(ours, at) - peer["mw"]) / farm.rated_mw
    ours_s, peer_s = cpu_seconds(partial(farm_power_mw, ours, at)), peer["seconds"]
    print(
        f"{model}, {len(points)} point(s): PyWake {peer_s / len(at) * 1e3:.2f} ms, compiled "
        f"{ours_s / len(at) * 1e3:.3f} ms, {peer_s / ours_s:.1f} times; mean {error_pct.mean():.4f} %"
    )


def main(scratch: Path) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.environ |= {"NUMEXPR_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    farms = {name: real_farm(name, DATA, scratch) for name in NAMES}
    command_against_floris(farms["london_array"], scratch)
    if sys.argv[1:] == ["command"]:
        return
    for model in ("jensen", "turboparkgauss"):
        for side in (1, 3):
            against_pywake(farms["london_array"], model, side, scratch)
    for name, farm in farms.items():
        for model in MODELS:
            against_floris(with_model(farm, model), f"{name}, {model}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
