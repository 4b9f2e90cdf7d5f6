"""How reserve is followed and proved, as the settings describe it."""

from typing import Literal

from pydantic import Field

from windbid.options import Section


class Proof(Section):
    """When a call for reserve counts as met."""

    tolerance_share: float = Field(0.1, ge=0)
    """The error allowed, as a share of the call."""
    tolerance_mw: float = Field(0.5, ge=0)
    """The error that is always allowed."""
    ramp_minutes: float = Field(15.0, ge=0)
    """How long activation and deactivation each last."""
    security: float = Field(0.9, ge=0.9, le=0.999)
    """The security of the fixed schedule whose spill is shown for comparison."""


class Regulation(Section):
    """How ten-minute set-points are chosen while symmetric reserve follows a regulation signal."""

    criterion: Literal["mean", "percentile", "worst"] = "mean"
    """Which statistic of the error must meet the limit."""
    limit: float = Field(0.01, gt=0, le=0.5)
    """The most that Swissgrid's error index may be."""
    percentile: float = Field(95.0, gt=0, le=100)
    """See `criterion`."""
    winds: int = Field(20, ge=1, le=500)
    """The number of wind scenarios."""
    signals: int = Field(1000, ge=20, le=1150)
    """The number of past signal windows."""
    curve: Literal["site", "linear"] = "site"
    """The wake table where the site has one, or the set-point paper's linear power curve."""
    perfect_mean: bool = False
    """Take the coming mean wind as known, as the set-point paper does: look-ahead, for studies only."""
    correlation: float = Field(0.0, ge=0, le=1)
    """Between the sites' gusts, and between their forecast errors."""
