"""A site's met mast, as the settings describe it."""

from pydantic import Field

from windbid.options import Section


class Mast(Section):
    """The met mast that stands for a site."""

    name: str | None = None
    """Its folder under `inbox/met_mast/`; by default, the files that are in no folder."""
    hub_height_m: float = Field(gt=0)
    """The height that `wind_conditions` is given at."""
    heights_m: dict[str, float] = {}
    """The heights of sensors whose names do not give them."""
    shear_exponent: float = Field(0.12, ge=-0.2, le=0.6)
    """The power-law exponent, for periods with speeds at one height only."""
