"""The study of what reserve from all of an area's wind would do to its power system."""

from typing import Annotated

from pydantic import Field

from windbid.options import Section

Share = Annotated[float, Field(ge=0, le=1)]


class SystemStudy(Section):
    """What `system_impact` sweeps. An area without the series that it needs has no rows."""

    areas: tuple[str, ...] = ("DK1", "DK2")
    """Bidding zones in the `nord_pool` source."""
    shares: tuple[Share, ...] = tuple(step / 20 for step in range(11))
    """The reserve: a share of the forecast, or under the constant rule of the year's highest forecast."""
    threshold: Share = 0.2
    """The share of that highest forecast which the constant rule sells as energy first."""
    reserve_area: str = "DK1"
    """Whose `fcr_up_capacity_price` pays the reserve in an area that has none."""
    penalty_share: float = Field(0.2, ge=0)
    """Missed reserve and lost load cost this share of the balancing price."""
    currency: str = Field("EUR", pattern=r"^[A-Z]{3}$")
    """Only prices in this currency are used."""
