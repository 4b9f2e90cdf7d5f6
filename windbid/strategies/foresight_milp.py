"""The hindsight optimum as a mixed-integer programme, for markets with too many bids to try."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import highspy
import numpy as np

from windbid.arrays import Floats, Ints
from windbid.errors import DayError
from windbid.markets.activation import Regulating
from windbid.markets.model import DayRules
from windbid.markets.offers import legal_quantities_mw
from windbid.markets.products import SERVING_ORDER, Product
from windbid.settlement.reserves import ReserveTerms, reserve_terms
from windbid.settlement.revenue import Outturn
from windbid.strategies.base import Auction

Term: TypeAlias = highspy.highs.highs_linear_expression
CURTAILED = ""
"""The key, beside the products, of 1 for each energy block in which output is curtailed."""
OPTIONS = {
    "mip_rel_gap": 0.0,
    "time_limit": 120.0,
    # On models this small, these take longer than they save.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
TOLERANCE = 1e-5
"""In money: how far the tangents may overstate a period's income."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Some periods of a day that share no block with the others."""

    rules: DayRules
    capacity_mw: float
    outturn: Outturn
    auctions: Mapping[str, Auction]
    block_of: Mapping[str, Ints]
    regulating: Mapping[str, Regulating] = field(default_factory=dict)

    @property
    def spilling_may_pay(self) -> bool:
        """Whether one more MWh of output could be worth less than nothing."""
        outturn = self.outturn
        moved = 2 * outturn.price_impact * self.capacity_mw * outturn.hours
        lowest = (
            np.minimum(outturn.surplus_price, outturn.deficit_price)
            - outturn.contract.imbalance_fee
            - moved
        )
        return bool((lowest < outturn.contract.net_cost(outturn.day_ahead_price)).any())

    @property
    def curtailing_may_pay(self) -> bool:
        """Curtailed wind can also be offered as upward balancing energy."""
        upward = self.regulating.get(self.rules.voluntary("up") or "")
        is_called = upward is not None and bool(upward.depth_mw.any())
        return self.outturn.contract.can_curtail and (self.spilling_may_pay or is_called)

    def block_count(self, product: str) -> int:
        return int(self.block_of[product][-1]) + 1


def solve_stretch(stretch: Stretch) -> tuple[dict[str, Floats], float]:
    """The best bid for each product and block, and their revenue."""
    model = highspy.Highs()
    model.silent()
    for option, value in OPTIONS.items():
        model.setOptionValue(option, value)
    products, energy, capacity_mw = (
        stretch.rules.products,
        stretch.rules.energy,
        stretch.capacity_mw,
    )
    bids = {
        name: [_legal_bid(model, product, capacity_mw) for _ in range(stretch.block_count(name))]
        for name, product in products.items()
    }
    awards = {energy: bids[energy]} | {
        name: [
            _lower_of(model, bid, depth, capacity_mw)
            for bid, depth in zip(bids[name], each.depth_mw, strict=True)
        ]
        for name, each in stretch.auctions.items()
    }
    stops = [model.addBinary() for _ in bids[energy]]
    for stop in stops:
        model.addConstr(stop <= float(stretch.curtailing_may_pay))
    revenue, imbalances_mwh = Term(), []
    for period, hours in enumerate(map(float, stretch.outturn.hours)):
        block = {name: stretch.block_of[name][period] for name in products}
        for name, product in stretch.rules.reserves.items():
            if product.max_share_of_energy is not None:
                model.addConstr(
                    bids[name][block[name]]
                    <= product.max_share_of_energy * bids[energy][block[energy]]
                )
        awarded_mw = {name: awards[name][block[name]] for name in products}
        covered_mw = sum((awarded_mw[name] for name in stretch.rules.obliging("down")), Term())
        model.addConstr(awarded_mw[energy] >= covered_mw)
        rounding_mw = 0.99 * products[energy].step_mw
        model.addConstr(
            awarded_mw[energy]
            <= covered_mw + rounding_mw + capacity_mw * (1 - stops[block[energy]])
        )
        hourly, imbalance_mw = _hourly_revenue(
            model, stretch, period, awarded_mw, stops[block[energy]]
        )
        revenue += hours * hourly
        imbalances_mwh.append(hours * imbalance_mw)
    best = _maximise(model, revenue, imbalances_mwh, stretch.outturn.price_impact)
    plan = {CURTAILED: np.round([model.val(stop) for stop in stops]) + 0.0}
    for name, blocks in bids.items():
        steps = np.round(np.array([model.val(bid) for bid in blocks]) / products[name].step_mw)
        plan[name] = np.round(steps * products[name].step_mw, 6) + 0.0
    return plan, best


def _maximise(
    model: highspy.Highs, revenue: Term, imbalances_mwh: list[Term], impact: float
) -> float:
    """revenue - impact * sum(imbalance^2). HiGHS takes no squares with integers, so tangents stand in."""
    squares = [(model.addVariable(lb=0), each) for each in imbalances_mwh] if impact else []
    objective = revenue - impact * sum((square for square, _ in squares), Term())
    while True:
        model.maximize(objective)
        if (status := model.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise DayError(f"the solver ended with '{model.modelStatusToString(status)}'")
        found = [(square, each, model.val(square), model.val(each)) for square, each in squares]
        too_low = [
            (square, each, at)
            for square, each, value, at in found
            if impact * (at**2 - value) > TOLERANCE
        ]
        if not too_low:
            return float(model.getObjectiveValue())
        for square, imbalance_mwh, at in too_low:
            for near in (at, at / 2, 0.9 * at, 1.1 * at):
                model.addConstr(square >= 2 * near * imbalance_mwh - near**2)


def _lower_of(model: highspy.Highs, bid_mw: Term, depth_mw: float, capacity_mw: float) -> Term:
    return (
        bid_mw
        if depth_mw >= capacity_mw
        else _delivered(model, bid_mw, Term(float(depth_mw)), 1, capacity_mw)
    )


def _legal_bid(model: highspy.Highs, product: Product, capacity_mw: float) -> Term:
    """bid = step * n, with n whole and either 0 or between the minimum and the cap."""
    steps = np.round(legal_quantities_mw(product, capacity_mw) / product.step_mw)
    count = model.addIntegral(lb=0, ub=float(steps[-1]))
    if len(steps) > 1 and steps[1] > 1:
        offered = model.addBinary()
        model.addConstr(count >= float(steps[1]) * offered)
        model.addConstr(count <= float(steps[-1]) * offered)
    return product.step_mw * count


def _delivered(
    model: highspy.Highs, bid_mw: Term, free_mw: Term, width: int, capacity_mw: float | None
) -> Term:
    """delivered = min(bid, free / width), exactly; or without a capacity, at most that."""
    delivered = model.addVariable(lb=0)
    model.addConstr(delivered <= bid_mw)
    model.addConstr(width * delivered <= free_mw)
    if capacity_mw is not None:
        short = model.addBinary()
        model.addConstr(delivered >= bid_mw - capacity_mw * short)
        model.addConstr(width * delivered >= free_mw - capacity_mw * (1 - short))
    return 1.0 * delivered


def _curtailed(
    model: highspy.Highs, stretch: Stretch, output_mw: Term, bid_mw: Mapping[str, Term], stop: Term
) -> Term:
    """If stopped, min(output, downward reserve); otherwise the output."""
    if not stretch.curtailing_may_pay:
        return output_mw
    floor_mw = sum(
        (bid_mw[n] for n, p in stretch.rules.reserves.items() if p.direction != "up"), Term()
    )
    left, binding, large = (
        model.addVariable(lb=0),
        model.addBinary(),
        stretch.capacity_mw * len(bid_mw),
    )
    model.addConstr(binding <= stop)
    model.addConstr(left <= output_mw)
    model.addConstr(left <= floor_mw + large * (1 - stop))
    model.addConstr(left >= output_mw - large * binding)
    model.addConstr(left >= floor_mw - large * (1 - binding))
    return 1.0 * left


def _in_serving_order(stretch: Stretch, period: int) -> list[tuple[str, Product, ReserveTerms]]:
    """As `deliver` serves them."""
    day_ahead_price = stretch.outturn.day_ahead_price
    reserves = [
        (name, product, reserve_terms(product, stretch.auctions[name].price, day_ahead_price))
        for name, product in stretch.rules.reserves.items()
    ]
    if stretch.rules.serving == "reserve_first":
        reserves.sort(
            key=lambda each: (
                SERVING_ORDER.index(each[1].direction),
                -each[2].cost_of_missing[period],
            )
        )
    return reserves


def _hourly_revenue(
    model: highspy.Highs, stretch: Stretch, period: int, awarded_mw: Mapping[str, Term], stop: Term
) -> tuple[Term, Term]:
    """Before the price impact; and the imbalance."""
    outturn, capacity_mw, contract = stretch.outturn, stretch.capacity_mw, stretch.outturn.contract
    readings_mw, counts = np.unique(
        [each[period] for each in outturn.finest_mw], return_counts=True
    )
    revenue, output_mw = Term(), Term()
    for available_mw, share in zip(
        readings_mw.tolist(), (counts / counts.sum()).tolist(), strict=True
    ):
        free_mw = Term(available_mw)
        output_mw += share * available_mw
        for name, product, terms in _in_serving_order(stretch, period):
            if stretch.rules.serving == "cheapest":
                optional = product.holds_back and not product.firm
            else:  # downward reserves come last and dearest first, as the optimum has them anyway
                optional = not product.holds_back and terms.cost_of_missing[period] > 0
            delivered = _delivered(
                model, awarded_mw[name], free_mw, product.width, None if optional else capacity_mw
            )
            free_mw = free_mw - product.width * delivered
            if product.holds_back:
                output_mw = output_mw - share * delivered
            revenue += share * float(terms.income[period]) * awarded_mw[name]
            revenue -= share * float(terms.cost_of_missing[period]) * (awarded_mw[name] - delivered)
    output_mw = _curtailed(model, stretch, output_mw, awarded_mw, stop)
    energy_mw = awarded_mw[stretch.rules.energy]
    revenue += _activation_gain(model, stretch, period, awarded_mw, output_mw)
    surplus, deficit = (model.addVariable(lb=0, ub=capacity_mw) for _ in range(2))
    model.addConstr(surplus - deficit == output_mw - energy_mw)
    surplus_price = float(outturn.surplus_price[period]) - contract.imbalance_fee
    deficit_price = float(outturn.deficit_price[period]) + contract.imbalance_fee
    if surplus_price > deficit_price:  # being long and short at once would pay
        long = model.addBinary()
        model.addConstr(surplus <= capacity_mw * long)
        model.addConstr(deficit <= capacity_mw * (1 - long))
    revenue += (float(outturn.day_ahead_price[period]) - contract.trading_fee) * energy_mw
    revenue += surplus_price * surplus - deficit_price * deficit
    return revenue - float(
        contract.net_cost(outturn.day_ahead_price)[period]
    ) * output_mw, surplus - deficit


def _activation_gain(
    model: highspy.Highs,
    stretch: Stretch,
    period: int,
    awarded_mw: Mapping[str, Term],
    output_mw: Term,
) -> Term:
    """Activation moves output and position alike. Bids at cost are activated only where that pays."""
    rules, outturn, gain = stretch.rules, stretch.outturn, Term()
    cost = float(outturn.contract.net_cost(outturn.day_ahead_price)[period])
    moved_mw = {"up": Term(), "down": Term()}
    for name, regulating in stretch.regulating.items():
        product, depth_mw = (
            rules.balancing[name],
            min(regulating.depth_mw[period], stretch.capacity_mw),
        )
        if (margin := product.sign * (float(regulating.price[period]) - cost)) <= 0 or not depth_mw:
            continue
        activated_mw = model.addVariable(lb=0, ub=float(depth_mw))
        if not (name == rules.voluntary(product.direction) and outturn.contract.can_curtail):
            obliged = (awarded_mw[n] for n, each in rules.reserves.items() if each.obliges == name)
            model.addConstr(activated_mw <= sum(obliged, Term()))
        moved_mw[product.direction] += activated_mw
        gain += margin * activated_mw
    if gain.idxs:
        model.addConstr(
            moved_mw["up"] + output_mw <= float(np.mean(outturn.finest_mw, axis=0)[period]) + 1e-6
        )
        model.addConstr(moved_mw["down"] <= output_mw)
        model.addConstr(moved_mw["down"] <= awarded_mw[rules.energy])
    return gain
