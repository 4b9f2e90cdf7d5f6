"""A portfolio's battery or flywheel."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from windbid.arrays import Floats
from windbid.markets.products import Product
from windbid.options import Section
from windbid.plant.outage import SiteOutage


class Storage(Section):
    """A battery or flywheel, alone or beside the wind."""

    kind: Literal["battery", "flywheel"] = "battery"
    """Which dynamic model `prequalification` runs."""
    power_mw: float = Field(gt=0)
    """The most that it can give, and by default take."""
    energy_mwh: float = Field(gt=0)
    """What it holds when full."""
    min_soc: float = Field(0.0, ge=0, le=1)
    """The lowest state of charge allowed."""
    max_soc: float = Field(1.0, ge=0, le=1)
    """The highest."""
    midnight_soc: float = Field(0.5, ge=0, le=1)
    """The state of charge that one day hands to the next, unless `carry_over` chooses another."""
    efficiency: float = Field(0.95, gt=0, le=1)
    """Each way, so a round trip keeps its square."""
    loss_per_hour: float = Field(0.0, ge=0, lt=1)
    """The share of the stored energy that is lost each hour."""
    ramp_mw_per_min: float = Field(600.0, gt=0)
    """How fast its power can change."""
    cost_per_mwh: float = Field(0.0, ge=0)
    """Wear, for each MWh discharged."""
    reserve_cost: float = Field(0.0, ge=0)
    """For each MW and hour of reserve that it holds."""
    endurance_minutes: float = Field(15.0, ge=0)
    """How long it must be able to deliver its reserve, in each direction. A product may demand longer."""
    activation: Literal["expected", "full"] = "expected"
    """How reserve moves the charge: as it is called, or in full as in the storage thesis."""
    wind_ramp_mw_per_min: float = Field(60.0, gt=0)
    """How fast the wind farm can change its output when it shares a call."""
    test_reserve_mw: float | None = Field(None, gt=0)
    """The reserve that `prequalification` tests; by default `power_mw`. The wind gives the rest."""
    test_endurance_minutes: float | None = Field(None, ge=1)
    """How long the product demands that reserve in `prequalification`; by default `endurance_minutes`."""
    site: str | None = None
    """The site behind whose cable it stands, so that the site's outage limits hold for both; by default
    the only one."""
    charge_power_mw: float | None = Field(None, gt=0)
    """The most that it can take, if that differs from `power_mw`."""
    cycles_per_day: float | None = Field(None, gt=0)
    """The most that is drawn from the store in a day, in units of its usable energy. Plans leave room for
    the calls that they expect, and a call is served even beyond it."""
    carry_over: bool = False
    """Whether each midnight's charge is chosen by what it is worth on the next day."""
    outages: tuple[SiteOutage, ...] = ()
    """Times in which it has less power, both ways."""
    outage_units: tuple[str, ...] = ()
    """Its units in the files of `inbox/outages`, beside the name `storage`."""
    meter: str | None = None
    """The area of its series `state_of_charge` in `inbox/production`; by default the portfolio's name."""
    stale_after_minutes: float = Field(60.0, gt=0)
    """A live re-plan is flagged if the newest measured charge is older than this."""
    _ends_mwh: tuple[float, float] | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not self.min_soc <= self.midnight_soc <= self.max_soc or self.min_soc == self.max_soc:
            raise ValueError("min_soc, midnight_soc and max_soc must be in rising order")
        if self.loss_per_hour * self.max_soc * self.energy_mwh > self.efficiency * self.charge_mw:
            raise ValueError("loss_per_hour drains it faster than power_mw can charge it")
        return self

    @property
    def limits_mwh(self) -> tuple[float, float]:
        return self.min_soc * self.energy_mwh, self.max_soc * self.energy_mwh

    @property
    def midnight_mwh(self) -> float:
        return self.midnight_soc * self.energy_mwh

    def between(self, start_mwh: float, end_mwh: float) -> "Storage":
        """The storage on a day that starts with one charge, and is planned to end with another."""
        on_the_day = self.model_copy()
        on_the_day._ends_mwh = start_mwh, end_mwh
        return on_the_day

    @property
    def start_mwh(self) -> float:
        return self._ends_mwh[0] if self._ends_mwh else self.midnight_mwh

    @property
    def end_mwh(self) -> float:
        return self._ends_mwh[1] if self._ends_mwh else self.midnight_mwh

    @property
    def charge_mw(self) -> float:
        return self.charge_power_mw or self.power_mw

    @property
    def span_mw(self) -> float:
        """From full charging to full discharge."""
        return self.power_mw + self.charge_mw

    @property
    def daily_draw_mwh(self) -> float:
        """The most that may be drawn from the store in a day."""
        lowest, highest = self.limits_mwh
        return (self.cycles_per_day or np.inf) * (highest - lowest)

    def within_cycles(self, power_mw: Floats, hours: Floats) -> Floats:
        """A day's schedule, without the discharge that comes after its cycles are used up."""
        if self.cycles_per_day is None:
            return power_mw.copy()
        drawn_mwh = np.maximum(power_mw, 0) * hours / self.efficiency
        left_mwh = np.maximum(self.daily_draw_mwh + 1e-4 - (drawn_mwh.cumsum() - drawn_mwh), 0)
        return np.asarray(np.minimum(power_mw, left_mwh * self.efficiency / hours))

    def charge_change_mwh(self, power_mw: float, hours: float) -> float:
        """How giving this power changes the charge."""
        return -power_mw * hours * (1 / self.efficiency if power_mw > 0 else self.efficiency)

    def endurance_hours(self, reserve: Product) -> float:
        return max(self.endurance_minutes, reserve.endurance_minutes) / 60

    @property
    def round_trip_loss(self) -> float:
        """The charge that is lost for each MWh that is given and taken back."""
        return 1 / self.efficiency - self.efficiency

    def least_called(self, reserve: Product) -> float:
        """The share of a reserve on it that drains it, even if the market settles no such call."""
        if self.activation == "full":
            return 1.0
        return reserve.activation_share if reserve.activation_series else 0.0


NO_STORAGE = Storage(power_mw=1e-9, energy_mwh=1e-9)
