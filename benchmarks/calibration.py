"""The wake models against measurements, before and after `windbid calibrate`."""

import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.farms import MODELS, plain_farm, real_farm, with_model
from benchmarks.measuring import DATA
from benchmarks.scada import haute_borne_curve, simulated_scada
from windbid.arrays import Floats
from windbid.days import instant_of
from windbid.readers.reading import read_source
from windbid.wakes.calibration.ratios import WHOLE_FARM, Cells, Ratios
from windbid.wakes.calibration.scada import scada_of
from windbid.wakes.calibration.study import Calibration, calibrate_on_ratios, calibrate_on_scada
from windbid.wakes.calibration.tuning import Tuning, tuned_farm
from windbid.wakes.compiled import CompiledEngine
from windbid.wakes.conditions import Conditions
from windbid.wakes.farm import Farm, load_farm
from windbid.wakes.layout import read_names

LILLGRUND = Tuning(1.0, 0.048, 5.0, 0.0)
HORNS_REV_TURBULENCE = 0.056
KEPT = [[], ["turbulence_intensity"], ["turbulence_north", "turbulence_east"]]
USUAL = Tuning(1.0, 0.06, 5.0, 0.0)
KNOWN = Tuning(1.3, 0.09, 3.5, -8.0, 0.2, -0.1)


def lillgrund_efficiency(data: Path) -> Ratios:
    """At 9 m/s, in sectors of 3 degrees."""
    file = data / "farms/lillgrund/Lillgrund_WFdata_WFeff.dat"
    direction_deg, measured = np.loadtxt(file, usecols=(0, 1)).T
    count, ones = len(measured), np.ones(len(measured))
    cells = Cells(direction_deg, 9 * ones, 3 * ones, np.zeros((count, 48), bool))
    return Ratios(cells, np.arange(count), np.full(count, WHOLE_FARM), measured, ones)


def horns_rev_rows(farm: Farm, tuning: Tuning, data: Path) -> tuple[Floats, Floats]:
    """Each column's power over the first's, in the six inner rows at 8 m/s from 270 +- 2.5 degrees.

    Modelled and measured. The turbulence is Horns Rev's own, from any direction, and no vane is offset.
    """
    (file,) = (data / "farms/horns_rev").glob("*wd270*")
    measured, offsets = np.loadtxt(file, usecols=1), np.arange(-30, 30.25, 0.25)
    engine = CompiledEngine(tuned_farm(farm, tuning))
    power_mw = engine.turbine_power_mw(Conditions.of(8, 270 + offsets, HORNS_REV_TURBULENCE))
    apart = (offsets[:, None] - offsets[np.abs(offsets) <= 2.5]) / max(
        tuning.direction_std_deg, 1e-3
    )
    weights = np.exp(-0.5 * apart**2).sum(axis=1)
    columns = np.average(power_mw, axis=0, weights=weights).reshape(10, 8)[:, 1:-1].mean(axis=1)
    return columns[1:] / columns[0], measured[1:] / measured[0]


def show(label: str, result: Calibration) -> None:
    print(label)
    for name, value, error in zip(
        Tuning._fields, result.fit.tuning, result.fit.standard_error, strict=True
    ):
        print(f"  {name} {value:.3f} +- {error:.3f}")
    for name, (before, after) in result.errors().items():
        print(f"  {name} {before:.4f} -> {after:.4f}")
    for note in result.notes + result.fit.doubts:
        print(f"  {note}")


def offshore(scratch: Path) -> None:
    for model in MODELS:
        lillgrund, horns_rev = (
            real_farm(name, DATA, scratch)
            if model == "cc"
            else with_model(plain_farm(name, DATA), model)
            for name in ("lillgrund", "horns_rev")
        )
        for kept in KEPT if model == "gauss" else [[]]:
            result = calibrate_on_ratios(lillgrund, lillgrund_efficiency(DATA), LILLGRUND, kept)
            show(f"Lillgrund, {model}, keeping {kept}", result)
            unspread = LILLGRUND._replace(direction_std_deg=0)
            errors = (
                np.abs(np.subtract(*horns_rev_rows(horns_rev, tuning, DATA))).mean()
                for tuning in (unspread, LILLGRUND, result.fit.tuning)
            )
            print(
                "  Horns Rev's rows: no spread {:.4f}, before {:.4f}, after {:.4f}".format(*errors)
            )


def simulated() -> None:
    farm = plain_farm("lillgrund", DATA)
    names = [str(n) for n in range(len(farm))]
    for seed in range(3):
        content = simulated_scada(farm, KNOWN, 26_000, seed).to_csv(index=False).encode()
        scada = scada_of(read_source("production", content, "scada.csv").channels, farm, names)
        show(f"half a year at Lillgrund under {KNOWN}", calibrate_on_scada(farm, scada, USUAL))


def haute_borne(scratch: Path) -> None:
    folder = DATA / "farms/la_haute_borne"
    (file,), (layout,) = folder.glob("*.csv.gz"), folder.glob("*asset_table.csv")
    rows = pd.read_csv(file)
    curve = haute_borne_curve(rows[rows["Date_time"] < "2015"])
    curve.to_csv(scratch / "curve.csv", index=False)
    farm = load_farm(scratch / "curve.csv", layout)
    channels = read_source("production", file.read_bytes(), file.name).channels
    scada = scada_of(channels, farm, read_names(layout) or [])
    result = calibrate_on_scada(farm, scada, USUAL, hold_from=instant_of(date(2015, 1, 1)))
    show("La Haute Borne, fitted on 2014", result)
    held = result.held_back.ratios
    print(f"  without wakes {np.average(np.abs(held.measured - 1), weights=held.weight):.4f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        offshore(Path(folder))
        simulated()
        haute_borne(Path(folder))
