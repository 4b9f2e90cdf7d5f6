"""A linear programme over scenarios, stated in arrays and handed straight to HiGHS.

Its shape changes from gate to gate, and Pyomo would take far longer to build it than HiGHS to solve it.
"""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from windbid.arrays import Floats, Ints
from windbid.strategies.solving import SolveError, require_optimum

WHOLE_GAP = 0.002
"""A solution in whole numbers is taken once it is proved to be this near the best."""


class Programme:
    """Maximises revenue. Variables and rows are arrays of their numbers, and all arguments broadcast."""

    def __init__(self, scenarios: int) -> None:
        self.scenarios = scenarios
        self._variables: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Sequence[NDArray[Any]]] = []
        self._costs: list[Sequence[NDArray[Any]]] = []
        self._revenues: list[tuple[Ints, Floats]] = []
        self._whole: list[Ints] = []
        self._solution = np.empty(0)

    def variables(self, high: ArrayLike, low: ArrayLike = 0.0) -> Ints:
        return _numbered(self._variables, low, high)

    def whole_numbers(self, count: int) -> Ints:
        self._whole.append(variables := self.variables(np.full(count, np.inf)))
        return variables

    def rows(self, high: ArrayLike, low: ArrayLike = -np.inf) -> Ints:
        """low <= the terms that are added <= high"""
        return _numbered(self._rows, low, high)

    def add(self, rows: Ints, variables: Ints, coefficient: ArrayLike = 1.0) -> None:
        rows, variables, values = np.broadcast_arrays(
            rows, variables, np.asarray(coefficient, float)
        )
        used = values != 0
        self._entries.append((rows[used], variables[used], values[used]))

    def prefer(self, variables: Ints, value: ArrayLike) -> None:
        """A term of the objective that is no revenue."""
        self._costs.append([each.ravel() for each in np.broadcast_arrays(variables, value)])

    def earn(self, variables: Ints, revenue: Floats) -> None:
        """What a unit earns in each scenario, which are on the first axis of `revenue`."""
        self.prefer(variables, revenue.mean(axis=0))
        self.earn_by_scenario(variables[None], revenue)

    def earn_by_scenario(self, variables: Ints, revenue: Floats) -> None:
        """The same for the scenarios alone, with variables by scenario. The caller states the mean."""
        self._revenues.append((variables, revenue))

    def weigh_risk(self, fixed_revenue: Floats, aversion: float, tail: float) -> None:
        """objective = (1 - aversion) * mean + aversion * (threshold - mean(loss beyond it) / tail)"""
        weight = aversion / max(1 - aversion, 1e-3)
        threshold = self.variables(np.full(1, np.inf), -np.inf)
        beyond = self.variables(np.full(self.scenarios, np.inf))
        self.prefer(threshold, weight)
        self.prefer(beyond, -weight / (tail * self.scenarios))
        rows = self.rows(fixed_revenue)
        self.add(rows, threshold)
        self.add(rows, beyond, -1)
        for variables, revenue in self._revenues:
            self.add(rows.reshape(-1, *[1] * (revenue.ndim - 1)), variables, -revenue)

    def solve(self, time_limit_s: float) -> None:
        if not self._variables:
            return
        low, high = np.concatenate(self._variables, axis=1)
        row_low, row_high = np.concatenate(self._rows, axis=1)
        rows, variables, values = map(np.concatenate, zip(*self._entries, strict=True))
        numbers, costs = map(np.concatenate, zip(*self._costs, strict=True))
        gain = np.bincount(numbers, costs, len(low))
        used = (low != 0) | (high != 0)
        self._solution = np.zeros(len(low))
        if not used.any():
            return
        matrix = scipy.sparse.csc_array((values, (rows, variables)), (len(row_low), len(low)))[
            :, used
        ]
        if not (np.isfinite(gain).all() and np.isfinite(matrix.data).all()):
            raise SolveError("the day's model holds a value that is no number")
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.col_lower_, model.col_upper_ = -gain[used], low[used], high[used]
        model.row_lower_, model.row_upper_ = row_low, row_high
        entries = model.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        options = {"output_flag": False, "presolve": "off", "time_limit": time_limit_s}
        if self._whole:
            is_whole = np.isin(np.flatnonzero(used), np.concatenate(self._whole))
            model.integrality_ = [highspy.HighsVarType(int(each)) for each in is_whole]
            options |= {"presolve": "on", "mip_rel_gap": WHOLE_GAP}
        highs = highspy.Highs()
        for option, value in options.items():
            highs.setOptionValue(option, value)
        highs.passModel(model)
        highs.run()
        require_optimum(highs, "the day")
        self._solution[used] = highs.getSolution().col_value

    def value(self, variables: Ints) -> Floats:
        return np.asarray(self._solution[variables].round(6) + 0.0)

    def revenue(self) -> Floats:
        """Of the solution, by scenario."""
        parts = (
            (revenue * self._solution[variables]).reshape(self.scenarios, -1).sum(axis=1)
            for variables, revenue in self._revenues
        )
        return sum(parts, np.zeros(self.scenarios))


def _numbered(limits: list[Floats], low: ArrayLike, high: ArrayLike) -> Ints:
    both = np.array(np.broadcast_arrays(low, high), float)
    first = sum(each.shape[1] for each in limits)
    limits.append(both.reshape(2, -1))
    return first + np.arange(both[0].size).reshape(both.shape[1:])
