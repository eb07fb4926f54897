"""The old part of a large map, eliminated once so that the next few solves need not linearise it again.

GTSAM 4.3's iSAM2 measured worse. It keeps a robust kernel's weight until it relinearises, so at a threshold of 0.01
(rad, and of the range) it loses good tracks: the RMSE on the small-body, Ryugu and Vesta recordings was 11.7 m, 157 m
and 43 km, against 6.3 m, 60 m and 7.8 km. At 0.001 it is as accurate, but took 1.5 to 2.6 times the CPU time of solving
everything at each keyframe, whether with Dogleg, QR or the points ordered first.
"""

from collections.abc import Container

import gtsam

from nav_nodes.solvers.graph.factors import Factor


class Frozen:
    """Factorises p(frozen, active) as p(frozen | active) p(active), at one linearisation point."""

    def __init__(self, graph: gtsam.NonlinearFactorGraph, values: gtsam.Values, keys: list[int]) -> None:
        """`graph` has every factor on the frozen variables, which `keys` names in their order of elimination."""
        self._values, self._keys = values, [key for key in keys if values.exists(key)]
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
        return self._values.retract(self._conditional.optimize(step)).extract(self._keys)
