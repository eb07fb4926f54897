"""The old part of a large map, eliminated once so that the next few solves need not linearise it again.

GTSAM's iSAM2 was measured in place of this. FIGURES
"""

from collections.abc import Container

import gtsam

from nav_nodes.solvers.graph.factors import Factor


class Frozen:
    """Factorises p(frozen, active) as p(frozen | active) p(active), at one linearisation point."""

    def __init__(self, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, keys: list[int]) -> None:
        """`graph` has every factor on the frozen variables, which `keys` names in their order of elimination."""
        self._values = values
        self._conditional, self._marginal = graph.linearize(values).eliminatePartialSequential(gtsam.Ordering(keys))

    def prior(self, active: Container[int]) -> Factor:
        """What the frozen factors say of the active variables. One that has since left the map is marginalised."""
        if gone := [key for key in self._marginal.keyVector() if key not in active]:
            conditional, self._marginal = self._marginal.eliminatePartialSequential(gtsam.Ordering(gone))
            self._conditional.push_back(conditional)
        return gtsam.LinearContainerFactor(gtsam.HessianFactor(self._marginal), self._values)

    def given(self, active: gtsam.Values) -> gtsam.Values:
        """The frozen variables that best fit the active ones, by back-substitution."""
        keys = self._marginal.keyVector()
        step = self._values.extract(keys).localCoordinates(active.extract(keys))
        return self._values.retract(self._conditional.optimize(step))
