"""The hindsight optimum as a mixed-integer programme, for markets with too many bids to try."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import highspy
import numpy as np

from windbid.arrays import Floats
from windbid.errors import DayError
from windbid.markets.offers import legal_quantities_mw
from windbid.markets.products import SERVING_ORDER, Product
from windbid.settlement.reserves import ReserveTerms
from windbid.strategies.foresight_stretch import CURTAILED, Stretch

Term: TypeAlias = highspy.highs.highs_linear_expression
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


class _Model(highspy.Highs):  # type: ignore[misc]
    def addConstr(self, expr: Term, name: str | None = None) -> Any:
        """HiGHS drops a coefficient under 1e-9 with a warning, which highspy would raise as an error."""
        assert expr.bounds is not None
        variables, coefficients = expr.unique_elements()
        status = self.addRow(*expr.bounds, len(variables), variables, coefficients)
        if status == highspy.HighsStatus.kError:
            raise DayError("the model of hindsight holds a value that is no number, or too large")


def solve_stretch(stretch: Stretch) -> tuple[dict[str, Floats], float]:
    """The best bid for each product and block, and their revenue."""
    model = _Model()
    model.silent()
    for option, value in OPTIONS.items():
        model.setOptionValue(option, value)
    products, energy, capacity_mw = (
        stretch.rules.products,
        stretch.rules.energy,
        stretch.capacity_mw,
    )
    energy_mw = legal_quantities_mw(products[energy], capacity_mw)
    choices_mw = {energy: [energy_mw] * stretch.block_count(energy)}
    choices_mw |= {name: stretch.choices_mw(name) for name in stretch.rules.reserves}
    bids = {
        name: [_legal_bid(model, products[name], each) for each in blocks]
        for name, blocks in choices_mw.items()
    }
    awards = {energy: bids[energy]} | {
        name: [
            _lower_of(model, bid, depth, legal_mw[-1])
            for bid, depth, legal_mw in zip(
                bids[name], each.depth_mw, choices_mw[name], strict=True
            )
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


def _lower_of(model: highspy.Highs, bid_mw: Term, depth_mw: float, largest_mw: float) -> Term:
    if depth_mw >= largest_mw:
        return bid_mw
    return _delivered(model, bid_mw, Term(float(depth_mw)), 1, float(largest_mw))


def _legal_bid(model: highspy.Highs, product: Product, legal_mw: Floats) -> Term:
    """bid = step * n, with n whole and either 0 or between the minimum and the largest."""
    steps = np.round(legal_mw / product.step_mw)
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
    reserves = [(name, each, stretch.terms[name]) for name, each in stretch.rules.reserves.items()]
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
    revenue, output_mw, missed_mw = Term(), Term(), Term()
    for available_mw, share in zip(
        readings_mw.tolist(), (counts / counts.sum()).tolist(), strict=True
    ):
        free_mw = Term(available_mw)
        output_mw += share * available_mw
        for name, product, terms in _in_serving_order(stretch, period):
            if stretch.rules.serving == "cheapest":
                optional = product.holds_back and not product.firm
            else:  # downward reserves come last and dearest first, as the optimum has them anyway
                is_dear = terms.cost_of_missing[period] > 0
                optional = not product.holds_back and is_dear and not stretch.call_swing[period]
            delivered = _delivered(
                model, awarded_mw[name], free_mw, product.width, None if optional else capacity_mw
            )
            free_mw = free_mw - product.width * delivered
            if product.holds_back:
                output_mw = output_mw - share * delivered
            if name in stretch.calls:
                net_share = float(stretch.calls[name].net_share[period])
                missed_mw += share * net_share * (awarded_mw[name] - delivered)
            income = terms.income[period] + stretch.call_gain(name)[period]
            revenue += share * float(income) * awarded_mw[name]
            revenue -= share * float(terms.cost_of_missing[period]) * (awarded_mw[name] - delivered)
    output_mw = _curtailed(model, stretch, output_mw, awarded_mw, stop)
    energy_mw = awarded_mw[stretch.rules.energy]
    revenue += _activation_gain(model, stretch, period, awarded_mw, output_mw)
    output_mw, most_mw = output_mw - missed_mw, capacity_mw * (1 + len(stretch.calls))
    surplus, deficit = (model.addVariable(lb=0, ub=most_mw) for _ in range(2))
    model.addConstr(surplus - deficit == output_mw - energy_mw)
    surplus_price = float(outturn.surplus_price[period]) - contract.imbalance_fee
    deficit_price = float(outturn.deficit_price[period]) + contract.imbalance_fee
    if surplus_price > deficit_price:  # being long and short at once would pay
        long = model.addBinary()
        model.addConstr(surplus <= most_mw * long)
        model.addConstr(deficit <= most_mw * (1 - long))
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
    moved_mw = {"up": Term(), "down": Term()}
    for name, margins in stretch.margins.items():
        if not (margin := float(margins[period])):
            continue
        depth_mw = min(stretch.regulating[name].largest_bid_mw[period], stretch.capacity_mw)
        activated_mw = model.addVariable(lb=0, ub=float(depth_mw))
        if not stretch.is_voluntary(name):
            obliged = (awarded_mw[n] for n, each in rules.reserves.items() if each.obliges == name)
            model.addConstr(activated_mw <= sum(obliged, Term()))
        moved_mw[rules.balancing[name].direction] += activated_mw
        gain += margin * activated_mw
    if gain.idxs:
        model.addConstr(
            moved_mw["up"] + output_mw <= float(np.mean(outturn.finest_mw, axis=0)[period]) + 1e-9
        )
        model.addConstr(moved_mw["down"] <= output_mw)
        model.addConstr(moved_mw["down"] <= awarded_mw[rules.energy])
    return gain
