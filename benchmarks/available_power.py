"""Available power on La Haute Borne's real turbines, and on simulated curtailment of Horns Rev."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.farms import real_farm
from benchmarks.measuring import DATA
from windbid.arrays import Floats
from windbid.control.turbine_estimate import NacelleCurves, stopped, wake_corrected_mw
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions
from windbid.wakes.farm import Farm
from windbid.wakes.options import Wakes
from windbid.wakes.table import PowerTable, grid_directions_deg, table_rows


def errors_pct(estimate_mw: Floats, true_mw: Floats, rated_mw: float) -> tuple[float, float]:
    """Bias and mean absolute error, in % of rated power."""
    error_pct = 100 * (estimate_mw - true_mw) / rated_mw
    return float(np.nanmean(error_pct)), float(np.nanmean(np.abs(error_pct)))


def la_haute_borne() -> tuple[float, float]:
    """Learnt on 2014, and scored on the periods of 2015 with all four turbines reporting and running."""
    rows = pd.read_csv(DATA / "farms/la_haute_borne/la-haute-borne-data-2014-2015.csv.gz")
    wide = rows.pivot_table(["Ws_avg", "P_avg"], "Date_time", "Wind_turbine_name", aggfunc="last")
    speed_ms, power_mw, past = (
        wide["Ws_avg"].to_numpy(),
        wide["P_avg"].to_numpy() / 1000,
        wide.index < "2015",
    )
    curves = NacelleCurves.fit(speed_ms[past], power_mw[past])
    scored = ~past & ~stopped(speed_ms, power_mw).any(axis=1)
    return errors_pct(
        curves.turbine_mw(speed_ms[scored]).sum(axis=1), power_mw[scored].clip(0).sum(axis=1), 8.2
    )


def anemometers_ms(farm: Farm, at: Conditions, share: float, rng: np.random.Generator) -> Floats:
    """Rotor speeds, with 2 % noise, when every turbine gives this share of what it could."""
    (kind,) = farm.kinds
    # Momentum theory gives the induction, and so the thrust, that goes with the lower power.
    full, grid = (1 - np.sqrt(1 - kind.thrust.clip(0, 8 / 9))) / 2, np.linspace(0, 1 / 3, 200)
    induction = np.interp(share * full * (1 - full) ** 2, grid * (1 - grid) ** 2, grid)
    thrust = kind.thrust if share == 1 else 4 * induction * (1 - induction)
    reporting = replace(farm, kinds=[replace(kind, thrust=thrust, power_mw=kind.speed_ms)])
    speed_ms = CompiledEngine(reporting).turbine_power_mw(at)
    return speed_ms * rng.normal(1, 0.02, speed_ms.shape)


def simulated(farm: Farm, count: int = 3000) -> dict[str, tuple[float, float]]:
    """Curtailed to 40 %. The estimate gets a vane that is 3 degrees off at random, and no turbulence."""
    rng, engine, wakes = (
        np.random.default_rng(0),
        CompiledEngine(farm),
        Wakes(farm="", steering="none", direction_step_deg=3),
    )
    past, now = (
        Conditions.of(
            rng.uniform(5, top, count), rng.uniform(0, 360, count), rng.uniform(0.04, 0.12, count)
        )
        for top in (20, 13)
    )
    curves = NacelleCurves.fit(anemometers_ms(farm, past, 1, rng), engine.turbine_power_mw(past))
    table = PowerTable.of(table_rows(engine, wakes, grid_directions_deg(wakes)))
    speed_ms, vane_deg = (
        anemometers_ms(farm, now, 0.4, rng),
        now.direction_deg + rng.normal(0, 3, count),
    )
    estimates = {
        "summed curves": curves.turbine_mw(speed_ms).sum(axis=1),
        "wake-corrected": wake_corrected_mw(curves, speed_ms, vane_deg, farm, table, 0.08),
    }
    true_mw = engine.turbine_power_mw(now).sum(axis=1)
    return {name: errors_pct(each, true_mw, farm.rated_mw) for name, each in estimates.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        results = {"La Haute Borne": la_haute_borne()} | simulated(
            real_farm("horns_rev", DATA, Path(scratch))
        )
    for label, (bias, error) in results.items():
        print(f"{label}: bias {bias:+.2f} %, mean absolute error {error:.2f} % of rated power")
