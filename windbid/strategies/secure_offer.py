"""Reserve that will be there with a chosen probability."""

from typing import Literal

from pydantic import Field

from windbid.arrays import Floats
from windbid.strategies.forecast_rules import ReserveRule
from windbid.strategies.outlook import Outlook


class SecureOffer(ReserveRule):
    """Offer each block's lowest (1 - security) quantile as reserve, and the rest as energy."""

    security: float = Field(0.95, ge=0.9, le=0.999)
    """The probability with which the reserve is there in each period."""
    pooling: Literal["learnt", "sum", "convolution"] = "learnt"
    """How several sites' quantiles are combined. Convolution offers the most and breaks the promise."""

    def wanted_mw(self, outlook: Outlook) -> Floats:
        return outlook.secure_mw(self.security, self.pooling)

    def room_mw(self, outlook: Outlook) -> Floats:
        return self.wanted_mw(outlook)
