"""A Pyomo model handed to HiGHS once, whose data then change as arrays.

A model states its constraints only. Its data are its variables' costs and bounds, and a variable
whose bounds meet is a constant. Pyomo's own parameter updates take ten times as long as a solve.
"""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from windbid.arrays import Floats
from windbid.errors import DayError

FAILURES = {
    highspy.HighsModelStatus.kTimeLimit: "ran out of time_limit_s",
    highspy.HighsModelStatus.kInfeasible: "is infeasible",
}
RESCALINGS = -4, 2, -8
"""Powers of two. HiGHS gives up on the odd quadratic model, and solves it in other units."""


class SolveError(DayError):
    """The solver did not reach an optimum."""


def require_optimum(highs: Any, what: str) -> None:
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        cause = FAILURES.get(status, f"ended with '{highs.modelStatusToString(status)}'")
        raise SolveError(f"the model for {what} {cause}")


class KeptModel:
    """Minimises the costs that are set. Arrays follow the order of a variable's index."""

    def __init__(self, model: Any) -> None:
        from pyomo.contrib.solver.solvers.highs import Highs
        from pyomo.environ import Objective, Var

        variables = list(model.component_objects(Var))
        model.placeholder = Objective(expr=sum(each for var in variables for each in var.values()))
        solver = Highs()
        solver.set_instance(model)
        self._highs, column = solver._solver_model, solver._pyomo_var_to_solver_var_map
        self._highs.setOptionValue("output_flag", False)
        self._columns = {
            var.name: np.array([column[id(each)] for each in var.values()], np.int32)
            for var in variables
        }
        for name in self._columns:
            self.cost(name, 0)
        self._values = np.empty(0)

    def _spread(self, name: str, values: ArrayLike) -> Floats:
        spread = np.empty(len(self._columns[name]))
        spread[:] = np.asarray(values).ravel()
        return spread

    def bound(self, name: str, low: ArrayLike, high: ArrayLike | None = None) -> None:
        """Hold a variable between two limits, or at one value."""
        columns, limits = self._columns[name], (low, low if high is None else high)
        self._highs.changeColsBounds(
            len(columns), columns, *(self._spread(name, each) for each in limits)
        )

    def cost(self, name: str, values: ArrayLike) -> None:
        self._highs.changeColsCost(
            len(self._columns[name]), self._columns[name], self._spread(name, values)
        )

    def squared_costs(self, costs: dict[str, Floats]) -> None:
        """The costs of some variables' squares."""
        diagonal = np.zeros(count := self._highs.getNumCol())
        for name, values in costs.items():
            diagonal[self._columns[name]] = 2 * np.ravel(values)
        used, start = np.flatnonzero(diagonal), np.r_[0, np.cumsum(diagonal != 0)]
        self._highs.passHessian(
            count, len(used), 1, start.astype(np.int32), used.astype(np.int32), diagonal[used]
        )

    def solve(self, what: str, time_limit_s: float, *, warm: bool = False) -> None:
        """A day's first solve must be cold, or its result could depend on the day solved before."""
        if not warm:
            self._highs.clearSolver()
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + time_limit_s)
        self._highs.run()
        for exponent in RESCALINGS:
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kSolveError:
                self._run_rescaled(exponent)
        require_optimum(self._highs, what)
        self._values = np.array(self._highs.getSolution().col_value)

    def _run_rescaled(self, exponent: int) -> None:
        self._highs.clearSolver()
        self._highs.setOptionValue("user_bound_scale", exponent)
        self._highs.run()
        self._highs.setOptionValue("user_bound_scale", 0)

    @property
    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def get(self, name: str) -> Floats:
        return self._values[self._columns[name]]
