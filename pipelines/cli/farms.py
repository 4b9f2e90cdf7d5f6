"""The commands about a farm's wakes. Imports are inside them, so that each starts quickly."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from windbid.errors import WindbidError


def power(
    farm: Annotated[Path, Argument(help="A FLORIS v4 input file.")],
    conditions: Annotated[Path, Argument(help="wind_speed, wind_direction, turbulence_intensity.")],
    engine: Annotated[
        str | None, Option(help="compiled or floris; by default compiled if it applies.")
    ] = None,
    steering: Annotated[str, Option(help="none, geometric or optimised.")] = "none",
    layout: Annotated[
        Path | None, Option(help="Turbine positions, in place of the farm file's.")
    ] = None,
    yaw_limit: Annotated[float, Option(min=0, max=45, help="In degrees, either way.")] = 25,
) -> None:
    """Print a farm's power in each of some wind conditions. Needs no home."""
    from pipelines.cli.studies import print_power

    print_power(farm, conditions, layout, engine, steering, yaw_limit)


def calibrate() -> None:
    """Fit a farm's wake model to its measurements."""
    raise WindbidError("calibrate is not built yet")
