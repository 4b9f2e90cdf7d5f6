"""`windbid calibrate`: reading the measurements, and reporting the fit."""

import json
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import ValidationError

from pipelines.output import print_table, say
from resources.home import Home
from windbid.days import instant_of
from windbid.errors import InputError, WindbidError
from windbid.options import describe, unknown
from windbid.readers.parsing.archives import load_file
from windbid.readers.parsing.channel import Channel
from windbid.readers.parsing.options import ReadOptions
from windbid.readers.reading import read_source
from windbid.settings.files import options_for
from windbid.wakes.calibration.plot import plot_by_direction
from windbid.wakes.calibration.ratios import open_ratios, read_ratios
from windbid.wakes.calibration.scada import scada_of
from windbid.wakes.calibration.study import Calibration, calibrate_on_ratios, calibrate_on_scada
from windbid.wakes.calibration.tuning import Tuning
from windbid.wakes.entries import numbers
from windbid.wakes.farm import Farm
from windbid.wakes.layout import read_names
from windbid.wakes.options import USUAL_DIRECTION_STD_DEG, is_curve
from windbid.wakes.plain_farm import USUAL_TURBULENCE

SOURCE = "production"


def starting_tuning(
    farm: Farm, turbulence: float | None, direction_std_deg: float | None, offset_deg: float
) -> Tuning:
    """What a site with this farm has before it is calibrated, where no flag says otherwise."""
    if turbulence is None:
        turbulence = USUAL_TURBULENCE
        if farm.document["flow_field"].get("turbulence_intensities"):
            stated = numbers(farm.document, "flow_field.turbulence_intensities", farm.file)
            turbulence = float(np.clip(stated.mean(), 0, 1))
    if direction_std_deg is None:
        direction_std_deg = USUAL_DIRECTION_STD_DEG if is_curve(farm.file) else 0.0
    return Tuning(1.0, turbulence, direction_std_deg, offset_deg)


def turbine_names(farm: Farm, listed: str | None, layout: Path | None) -> list[str] | None:
    if listed is not None:
        names = [name.strip() for name in listed.split(",")]
    elif not layout or not (names := read_names(layout) or []):
        return None
    where = "--turbines" if listed is not None else str(layout)
    if len(set(names) - {""}) != len(farm) or len(names) != len(farm):
        raise WindbidError(f"{where} must name each of the farm's {len(farm)} turbines once")
    return names


def calibrated(
    farm: Farm,
    files: list[Path],
    names: list[str] | None,
    start: Tuning,
    kept: list[str],
    hold_from: date | None,
    home: Path | None,
    flags: dict[str, Any],
) -> Calibration:
    for name in kept:
        if name not in Tuning._fields:
            raise WindbidError(unknown("parameter", name, Tuning._fields))
    if set(kept) == set(Tuning._fields):
        raise WindbidError("--keep leaves nothing to fit")
    if (table := open_ratios(files[0])) is not None:
        if len(files) > 1 or hold_from:
            raise table.error("ratios come in one file, and have no days for --hold-from")
        return calibrate_on_ratios(farm, read_ratios(table, farm, names), start, kept)
    channels = _read_scada(files, home, flags)
    if names is None:
        found = ", ".join(sorted({each.area for each in channels})[:8])
        raise WindbidError(
            f"name the turbines in layout order, by --turbines or a column of the layout; found {found}"
        )
    instant = instant_of(hold_from) if hold_from else None
    return calibrate_on_scada(farm, scada_of(channels, farm, names), start, kept, instant)


def _read_scada(files: list[Path], home: Path | None, flags: dict[str, Any]) -> list[Channel]:
    """As the `production` source would, under a home's file rules if one is given."""
    try:
        options = ReadOptions(**{name: flag for name, flag in flags.items() if flag is not None})
    except ValidationError as error:
        raise WindbidError(describe(error)) from None
    settings = Home.find(home).settings() if home else None
    inbox = Home.find(home).inbox(SOURCE) if home else None
    limit = {"limit_mb": settings.max_file_mb} if settings else {}
    channels = []
    for file in files:
        within = inbox and file.resolve().is_relative_to(inbox)
        name = file.resolve().relative_to(inbox).as_posix() if inbox and within else file.name
        ways = options_for(settings.files if settings else (), SOURCE, name, options)
        reading = read_source(SOURCE, load_file(file, str(file), **limit), str(file), ways, **limit)
        channels += reading.channels
        for note in reading.notes:
            say(f"{file}: {note}")
    return channels


def check_output(out: Path, farm_file: Path) -> None:
    if out.suffix not in (".yaml", ".yml"):
        raise InputError(str(out), "--out must end in .yaml")
    if out.resolve() == farm_file.resolve():
        raise InputError(str(out), "--out would overwrite the farm file; choose another")
    if not out.parent.is_dir():
        raise InputError(str(out), "its folder does not exist")


def report(calibration: Calibration, names: list[str] | None, out: Path) -> None:
    found, errors = calibration.fit, calibration.errors()
    out.write_text(calibration.farm_file(), encoding="utf-8")
    plot_by_direction(calibration, names).savefig(out.with_suffix(".png"), dpi=120)
    columns = {
        "before": [*calibration.start, *(each.before for each in errors.values())],
        "after": [*found.tuning, *(each.after for each in errors.values())],
        "standard_error": [*found.standard_error, *[np.nan] * len(errors)],
    }
    rounded = {name: pa.array(np.round(v, 4), from_pandas=True) for name, v in columns.items()}
    print_table(pa.table({"quantity": [*Tuning._fields, *errors]} | rounded))
    for note in calibration.notes + found.doubts:
        say(note)
    if errors["error_held_back"].after >= errors["error_held_back"].before:
        say("The fit is no better on the data that was held back. Keep the farm as it was.")
    say(f"Wrote {out} and {out.with_suffix('.png')}. To bid with it, give the site:")
    farm_line = f"wakes.farm = {json.dumps(out.as_posix(), ensure_ascii=False)}"
    for line in (farm_line, *calibration.site_settings()):
        say(f"  {line}")
