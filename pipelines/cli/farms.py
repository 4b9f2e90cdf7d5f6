"""The commands about a farm's wakes. Imports are inside them, so that each starts quickly."""

import gc
from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pipelines.process import skip_optional_imports, tune_process

FarmFile = Annotated[
    Path, Argument(help="A FLORIS v4 input file, or a CSV file of power and thrust.")
]
Layout = Annotated[Path | None, Option(help="Turbine positions, in place of the farm file's.")]
Size = Annotated[
    float | None, Option(help="In metres, with a curve whose layout has no such column.")
]


def power(
    farm: FarmFile,
    conditions: Annotated[Path, Argument(help="wind_speed, wind_direction, turbulence_intensity.")],
    engine: Annotated[
        str | None, Option(help="compiled or floris; by default compiled if it applies.")
    ] = None,
    steering: Annotated[str, Option(help="none, geometric or optimised.")] = "none",
    layout: Layout = None,
    yaw_limit: Annotated[float, Option(min=0, max=45, help="In degrees, either way.")] = 25,
    rotor_diameter: Size = None,
    hub_height: Size = None,
) -> None:
    """Print a farm's power in each of some wind conditions. Needs no home."""
    tune_process()
    gc.disable()  # neither engine leaves cycles, and the imports' objects take long to walk
    skip_optional_imports()
    from pipelines.cli.studies import print_power
    from windbid.wakes.farm import load_farm

    loaded = load_farm(farm, layout, rotor_diameter, hub_height)
    print_power(loaded, conditions, engine, steering, yaw_limit)


def calibrate(
    farm: FarmFile,
    measurements: Annotated[
        list[Path], Argument(help="Files of the turbines' SCADA, or one of power ratios.")
    ],
    out: Annotated[Path, Option(help="The farm file to write; a plot goes beside it.")] = Path(
        "calibrated.yaml"
    ),
    layout: Layout = None,
    rotor_diameter: Size = None,
    hub_height: Size = None,
    turbines: Annotated[
        str | None,
        Option(help="Their names in layout order, such as T1,T2, if the layout has none."),
    ] = None,
    turbulence: Annotated[
        float | None, Option(min=0.01, max=0.4, help="To start from; by default the farm file's.")
    ] = None,
    direction_std: Annotated[
        float | None, Option(min=0, max=40, help="To start from; by default 0, or 5 with a curve.")
    ] = None,
    vane_offset: Annotated[float, Option(min=-180, max=180, help="To start from.")] = 0,
    keep: Annotated[
        list[str] | None, Option(help="A parameter not to fit, such as turbulence_intensity.")
    ] = None,
    hold_from: Annotated[
        datetime | None,
        Option(
            formats=["%Y-%m-%d"],
            metavar="DAY",
            help="Hold SCADA back from this day on; by default its last third.",
        ),
    ] = None,
    timezone: Annotated[str | None, Option(help="The clock of stamps without an offset.")] = None,
    unit: Annotated[str | None, Option(help="The unit of unlabelled power.")] = None,
    home: Annotated[Path | None, Option(help="Read the SCADA by this home's file rules.")] = None,
) -> None:
    """Fit a farm's wake model to measurements, score it on others, and write it. Needs no home."""
    from pipelines.cli import calibration
    from windbid.wakes.farm import load_farm

    calibration.check_output(out, farm)
    loaded = load_farm(farm, layout, rotor_diameter, hub_height)
    names = calibration.turbine_names(loaded, turbines, layout)
    start = calibration.starting_tuning(loaded, turbulence, direction_std, vane_offset)
    first_held, flags = hold_from and hold_from.date(), {"timezone": timezone, "unit": unit}
    result = calibration.calibrated(
        loaded, measurements, names, start, keep or [], first_held, home, flags
    )
    calibration.report(result, names, out)
