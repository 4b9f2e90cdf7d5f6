"""The one model builder: a linear programme with named parts, stated in arrays and handed to HiGHS.

Its shape changes from gate to gate, and Pyomo would take far longer to build it than HiGHS to solve it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from windbid.arrays import Floats, Ints, runs
from windbid.strategies.solving import SolveError, require_optimum

INTEGER_GAP = 0.002
"""A solution with integer variables is taken once it is proved to be this near the best."""
STATUS = highspy.HighsModelStatus


def _flat(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Arrays that broadcast, each with all its repeats in one row."""
    shape = np.broadcast(*arrays).shape
    flat = [np.empty(shape, each.dtype) for each in arrays]
    for whole, each in zip(flat, arrays, strict=True):
        whole[...] = each
    return [whole.ravel() for whole in flat]


class _Families:
    """Variables or constraints, numbered through. Each family has a name and an array of limits."""

    def __init__(self) -> None:
        self.numbers: list[tuple[str, Ints]] = []
        self._limits: list[Floats] = []
        self._count = 0
        self._passed: Floats | None = None

    def add(self, name: str, low: ArrayLike, high: ArrayLike) -> Ints:
        both = np.empty((2, *np.broadcast(low, high).shape))
        both[0], both[1] = low, high
        numbers = np.arange(self._count, self._count + both[0].size).reshape(both.shape[1:])
        self.numbers.append((name, numbers))
        self._limits.append(both.reshape(2, -1))
        self._count += numbers.size
        return numbers

    def __len__(self) -> int:
        return self._count

    @property
    def limits(self) -> Floats:
        """A row of lower limits and one of upper limits, which may be changed in place."""
        if len(self._limits) != 1:
            self._limits = [np.concatenate(self._limits, axis=1)]
        return self._limits[0]

    def pass_changes(self, change: Callable[..., Any]) -> None:
        """Hand HiGHS the limits that differ from those of the last such call."""
        limits = self.limits
        is_changed = (limits != (np.nan if self._passed is None else self._passed)).any(axis=0)
        numbers, self._passed = np.flatnonzero(is_changed).astype(np.int32), limits.copy()
        change(len(numbers), numbers, limits[0, numbers], limits[1, numbers])

    def describe(self, is_faulty: NDArray[np.bool_]) -> list[str]:
        """Each family with a faulty member, and the first period or block that has one."""
        return [
            f"{name} (place {np.nonzero(is_faulty[numbers])[-1].min() + 1} of {numbers.shape[-1]})"
            for name, numbers in self.numbers
            if is_faulty[numbers].any()
        ]


class Programme:
    """Maximises revenue. Variables and constraints are arrays of their numbers, and arguments broadcast."""

    def __init__(self, scenarios: int = 1) -> None:
        self.scenarios = scenarios
        self._variables, self._constraints = _Families(), _Families()
        self._entries: list[Sequence[NDArray[Any]]] = []
        self._costs: list[Sequence[NDArray[Any]]] = []
        self._revenues: list[tuple[Ints, Floats]] = []
        self._integers: list[Ints] = []
        self._solution = np.empty(0)
        self._result: Any = None
        self._loaded_costs = 0
        self._kept: Any = None
        self.objective, self.is_optimal = 0.0, True
        """Of the last solution, which is not optimal if its solve ran out of time."""

    def variables(self, name: str, high: ArrayLike, low: ArrayLike = 0.0) -> Ints:
        return self._variables.add(name, low, high)

    def integer_variables(self, name: str, count: int) -> Ints:
        self._integers.append(variables := self.variables(name, np.full(count, np.inf)))
        return variables

    def constraints(self, name: str, high: ArrayLike, low: ArrayLike = -np.inf) -> Ints:
        """low <= the terms that are added <= high"""
        return self._constraints.add(name, low, high)

    def add(self, rows: Ints, variables: Ints, coefficient: ArrayLike = 1.0) -> None:
        rows, variables, values = _flat(rows, variables, np.asarray(coefficient, float))
        used = values != 0
        self._entries.append((rows[used], variables[used], values[used]))

    def add_to_objective(self, variables: Ints, value: ArrayLike) -> None:
        """A term of the objective that is no revenue."""
        self._costs.append(_flat(variables, np.asarray(value)))

    def earn(self, variables: Ints, revenue: Floats) -> None:
        """What a unit earns, with the scenarios on a first axis if it differs between them."""
        mean = revenue = np.asarray(revenue)
        if self.scenarios > 1:
            revenue = np.broadcast_to(revenue, (self.scenarios, *variables.shape))
            mean = revenue.mean(axis=0)
        self.add_to_objective(variables, mean)
        self.earn_by_scenario(variables[None], revenue)

    def earn_by_scenario(self, variables: Ints, revenue: Floats) -> None:
        """The same for the scenarios alone, with variables by scenario. The caller states the mean."""
        self._revenues.append((variables, revenue))

    def weigh_risk(self, fixed_revenue: Floats, aversion: float, tail: float) -> None:
        """objective = (1 - aversion) * mean + aversion * (threshold - mean(loss beyond it) / tail)"""
        weight = aversion / max(1 - aversion, 1e-3)
        threshold = self.variables("value_at_risk", np.full(1, np.inf), -np.inf)
        beyond = self.variables("tail_loss", np.full(self.scenarios, np.inf))
        self.add_to_objective(threshold, weight)
        self.add_to_objective(beyond, -weight / (tail * self.scenarios))
        rows = self.constraints("tail", fixed_revenue)
        self.add(rows, threshold)
        self.add(rows, beyond, -1)
        for variables, revenue in self._revenues:
            self.add(rows.reshape(-1, *[1] * (revenue.ndim - 1)), variables, -revenue)

    def bound(self, variables: Ints, high: ArrayLike, low: ArrayLike = 0.0) -> None:
        """Give some variables new limits."""
        self._variables.limits[0, variables], self._variables.limits[1, variables] = low, high

    def limit(self, rows: Ints, high: ArrayLike, low: ArrayLike = -np.inf) -> None:
        """Give some constraints new limits."""
        self._constraints.limits[0, rows], self._constraints.limits[1, rows] = low, high

    def solve(self, time_limit_s: float, to_beat: float = np.inf) -> None:
        """Out of time, it takes a solution that beats `to_beat`, or else raises and keeps the last."""
        if not len(self._variables):
            return
        # Most pieces of reserve cannot pay and are fixed at 0. HiGHS is faster without them.
        used = np.asarray(self._variables.limits.any(axis=0))
        if used.any():
            self._run(self._loaded(used), used, time_limit_s, to_beat)
        else:
            self._solution = np.zeros(len(used))

    def solve_warm(self, time_limit_s: float) -> None:
        """Solve from the last solution. Only limits and costs may have changed since the first."""
        used = np.ones(len(self._variables), bool)
        highs = self._kept = self._kept or self._loaded(used)
        self._variables.pass_changes(highs.changeColsBounds)
        self._constraints.pass_changes(highs.changeRowsBounds)
        if len(self._costs) > self._loaded_costs:
            highs.changeColsCost(len(used), np.arange(len(used), dtype=np.int32), -self._gains())
        self._run(highs, used, time_limit_s)

    def _gains(self) -> Floats:
        """The objective's coefficients."""
        numbers, costs = map(np.concatenate, zip(*self._costs, strict=True))
        self._loaded_costs = len(self._costs)
        return np.asarray(np.bincount(numbers, costs, len(self._variables)), np.float64)

    def _matrix(self, used: NDArray[np.bool_]) -> tuple[Ints, Ints, Floats]:
        """Column by column: where each starts, the rows of its entries, and their sums."""
        rows, variables, values = map(np.concatenate, zip(*self._entries, strict=True))
        is_used, height = used[variables], len(self._constraints)
        cells = ((used.cumsum() - 1)[variables] * height + rows)[is_used]
        order = cells.argsort(kind="stable")
        first, _ = runs(cells[order])
        cells, sums = cells[order[first]], np.add.reduceat(values[is_used][order], first)
        return cells.searchsorted(np.arange(used.sum() + 1) * height), cells % height, sums

    def _loaded(self, used: NDArray[np.bool_]) -> Any:
        gain, (start, rows, values) = self._gains(), self._matrix(used)
        if not (np.isfinite(gain).all() and np.isfinite(values).all()):
            raise SolveError("the day's model holds a value that is no number")
        options: dict[str, Any] = {"output_flag": False, "presolve": "off"}
        is_integer = np.zeros(len(used), np.int32)
        if self._integers:
            is_integer[np.concatenate(self._integers)] = 1
            options |= {"presolve": "on", "mip_rel_gap": INTEGER_GAP}
        highs: Any = highspy.Highs()
        for option, value in options.items():
            highs.setOptionValue(option, value)
        sizes = int(used.sum()), len(self._constraints), len(values)
        kind = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        limits = *self._variables.limits[:, used], *self._constraints.limits
        highs.passModel(*sizes, *kind, -gain[used], *limits, start, rows, values, is_integer[used])
        return highs

    def _run(
        self, highs: Any, used: NDArray[np.bool_], time_limit_s: float, to_beat: float = np.inf
    ) -> None:
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
        highs.run()
        if highs.getModelStatus() not in (STATUS.kOptimal, STATUS.kTimeLimit):
            # Now and then HiGHS loses its way from an old basis, or without presolve.
            highs.clearSolver()
            highs.setOptionValue("presolve", "on")
            highs.run()
        status = highs.getModelStatus()
        if status == STATUS.kInfeasible:
            raise SolveError(f"the model for the day is infeasible in {self._conflict(highs)}")
        objective = -highs.getObjectiveValue()
        if status != STATUS.kOptimal:
            is_feasible = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
            if not (status == STATUS.kTimeLimit and is_feasible and objective > to_beat):
                require_optimum(highs, "the day")
        self.objective, self.is_optimal = objective, status == STATUS.kOptimal
        self._solution = np.zeros(len(used))
        self._result = highs.getSolution()
        self._solution[used] = self._result.col_value

    def _conflict(self, highs: Any) -> str:
        """The variables whose limits cross, or else the constraints that are cheapest to break."""
        low, high = self._variables.limits
        if crossed := self._variables.describe(low > high):
            return ", ".join(crossed)
        highs.feasibilityRelaxation(-1, -1, 1)
        (low, high), value = self._constraints.limits, np.array(highs.getSolution().row_value)
        return ", ".join(self._constraints.describe((value < low - 1e-6) | (value > high + 1e-6)))

    def value(self, variables: Ints) -> Floats:
        return np.asarray(self._solution[variables].round(6) + 0.0)

    def slack(self, rows: Ints) -> Floats:
        """How far the solution lies under these constraints' upper limits."""
        values = np.array(self._result.row_value)
        return np.asarray(self._constraints.limits[1, rows] - values[rows])

    def revenue(self) -> Floats:
        """Of the solution, by scenario."""
        parts = (
            (revenue * self._solution[variables]).reshape(self.scenarios, -1).sum(axis=1)
            for variables, revenue in self._revenues
        )
        return sum(parts, np.zeros(self.scenarios))
