"""How scenarios are made, as the settings describe it."""

from typing import Annotated, Literal

from pydantic import Field

from windbid.options import Section


class Scenarios(Section):
    """How a portfolio's scenarios are made."""

    draws: int = Field(1000, ge=2, le=10_000)
    """The random draws for each period."""
    count: Annotated[int, Field(ge=1, le=200)] | Literal["elbow"] = 15
    """The scenarios that they are reduced to, or `"elbow"` to choose for each period, which is slow."""
    seed: int = 0
    """Another seed gives other draws."""
