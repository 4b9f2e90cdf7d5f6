"""Strategies turn what is known at a gate into bids. A new one is a file here and a line below."""

from windbid.strategies.base import Strategy
from windbid.strategies.co_optimised import CoOptimised
from windbid.strategies.forecast_rules import ConstantReserve, PointForecast, ProportionalReserve
from windbid.strategies.perfect_forecast import PerfectForecast
from windbid.strategies.perfect_foresight import PerfectForesight
from windbid.strategies.secure_offer import SecureOffer
from windbid.strategies.storage_vpp import StorageVpp
from windbid.strategies.two_stage import TwoStage

STRATEGIES: dict[str, type[Strategy]] = {
    "point_forecast": PointForecast,
    "proportional_reserve": ProportionalReserve,
    "constant_reserve": ConstantReserve,
    "secure_offer": SecureOffer,
    "two_stage": TwoStage,
    "storage_vpp": StorageVpp,
    "co_optimised": CoOptimised,
    "perfect_forecast": PerfectForecast,
    "perfect_foresight": PerfectForesight,
}
