"""A site's wind forecast, as the settings describe it."""

from typing import Literal

from pydantic import Field

from windbid.options import Section

ForecastFrom = Literal["any", "supplied", "weather"]


class Weather(Section):
    """A site's wind forecast, and what to assume where the forecast does not say."""

    area: str | None = None
    """Its `area` in the `weather` source, by default the site's name. `site/model` picks one model."""
    height_m: float = Field(100.0, gt=0)
    """The height to use, of those in the files; else that of the series `wind_speed`."""
    speed_error_ms: float = Field(1.8, ge=0)
    """The standard deviation of the speed's error, unless the series `wind_speed_std` gives it."""
    direction_error_deg: float = Field(15.0, ge=0)
    """The same for the direction, unless `wind_direction_std` gives it."""
    turbulence_intensity: float = Field(0.08, gt=0, le=1)
    """Unless the series `turbulence_intensity` gives it."""
