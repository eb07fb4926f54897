"""One passage by mapped craters: finds them, follows them with particles, and decides whether to believe it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.craters.belief import EDGE, STEP_ERRORS, WEIGHED, XY
from nav_nodes.aids.craters.config import FilterConfig
from nav_nodes.aids.craters.rim import RimModel, RimSupport, View
from nav_nodes.aids.craters.sizing import SeenRim, Size, measure_size
from nav_nodes.solvers.kernel_particles import Gaussian, Motion, Particles
from nav_nodes.solvers.particles import normalised, systematic_resample
from nav_nodes.world.craters import Crater

# Lengths are for a rover of scale 1, and are multiplied by the rig's scale.
_VIEWS_KEPT = 24
_SEARCH_CELL = 0.3  # m
_MOST_SEARCH_CELLS = 200  # a side
_MODE_RADIUS = 3.0  # m; matches nearer than this are one hypothesis
_LEAST_RIM = 2.5  # m; a view with less neither starts a match nor counts for one
_LEAST_VIEWS = 2
_VIEWS_OF_A_PASS = 4  # from one side, which make up for a size that they cannot measure
_LEAST_FOUND = 1.0  # diameters of rim, over all views
_WIDEST_DIAMETER = 15.0  # m; a wider crater asks for no more rim than this one
_SEARCH_MARGIN = 1.0  # m
_LEAST_PARTIAL_MATCH = 3.0  # m of rim
_LEAST_PARTIAL_SCORE = -2.0  # so that a wider prior, which holds more clutter, asks for more rim
_PARTIAL_MATCH_GATE = 11.8
_WIDEST_FIX = 1.5  # m
_METRES_PER_NAT = 1.0  # how rim found is weighed against the prior's log density
_CLEAR_LEAD = 4.0  # m of rim over any competing hypothesis
_LEAST_LOG_PRIOR = -16.0


@dataclass(frozen=True)
class Match:
    crater: Crater
    support: RimSupport
    views: int
    score: float
    prior_chi2: float
    """The squared Mahalanobis distance from dead reckoning."""
    gone_by: bool
    size: Size
    is_alone: bool
    """Whether dead reckoning leaves no room for another crater to be taken for it."""

    @property
    def is_expected(self) -> bool:
        return self.prior_chi2 < _PARTIAL_MATCH_GATE and (self.is_alone or self.views >= _VIEWS_OF_A_PASS)

    @property
    def is_another_size(self) -> bool:
        """One view alone says too little: a little clutter bends its arc."""
        return self.views >= _LEAST_VIEWS and self.size.differs


class Encounter:
    def __init__(self, config: FilterConfig, model: RimModel, rng: np.random.Generator) -> None:
        self._config, self._model, self._rng = config, model, rng
        self._views: deque[View] = deque(maxlen=_VIEWS_KEPT)
        self._motions: deque[Motion] = deque(maxlen=_VIEWS_KEPT)
        """From each view to here."""
        self.particles: Particles | None = None
        self._competitor: Particles | None = None
        """The best hypothesis in another place. It is kept, since its crater may go out of view first."""
        self.match: Match | None = None
        self.ambiguous, self._scale = False, 1.0

    @property
    def confirmed(self) -> bool:
        match = self.match
        if match is None or self.particles is None or self.ambiguous or match.size.differs:
            return False
        if not (match.size.agrees or match.is_expected):
            return False
        enough = match.views >= _LEAST_VIEWS and match.support.found >= _LEAST_FOUND * min(
            2 * match.crater.radius, _WIDEST_DIAMETER * self._scale
        )
        return (
            enough
            and match.support.share >= self._config.min_match
            and self.particles.gaussian.position_sigma < _WIDEST_FIX * self._scale
        )

    @property
    def is_partial_match(self) -> bool:
        """The crater has gone by, leaving a clean match that is too short to be sure of."""
        match = self.match
        if match is None or self.ambiguous or not match.gone_by or match.is_another_size:
            return False
        clean = (
            match.support.found - match.support.missed >= _LEAST_PARTIAL_MATCH * self._scale
            and match.support.share >= self._config.min_match
        )
        return clean and match.score > _LEAST_PARTIAL_SCORE and match.prior_chi2 < _PARTIAL_MATCH_GATE

    @property
    def false_match_weight(self) -> float:
        """For a match that is confirmed or partial."""
        if not (self.match and self.confirmed):
            return heuristics.FALSE_PARTIAL_MATCH_WEIGHT
        is_sure = self.match.size.is_proven or (self.match.is_alone and self.match.is_expected)
        return 0.0 if is_sure else heuristics.FALSE_PASS_WEIGHT

    @property
    def shape_covariance(self) -> np.ndarray:
        """Of the position, from the rim's lobes and from a radius that measurably differs from the catalogue's.
        A fix from one side is off by as much as that radius is."""
        if self.match is None:
            return np.zeros((2, 2))
        size = self.match.size
        excess = self.match.crater.radius**2 * max(size.excess**2 - (2 * size.sigma) ** 2, 0)
        return size.lobe_covariance + excess * np.eye(2)

    def move(self, motion: Motion) -> None:
        self._motions = deque((each.then(motion) for each in self._motions), _VIEWS_KEPT)
        self.particles, self._competitor = (each and each.moved(motion) for each in (self.particles, self._competitor))

    def observe(self, view: View, craters: Sequence[Crater], priors: Sequence[tuple[float, Gaussian]]) -> None:
        """`priors` are the weighted beliefs that know nothing of this encounter."""
        self._views.append(view)
        self._motions.append(Motion.still(np.zeros(len(priors[0][1].mean))))
        self._scale, explained = view.scale, 0.0
        weighed = [self._weighed(each, view, craters) for each in (self.particles, self._competitor) if each]
        judged = [(self._judge(each, craters, priors), each) for each in weighed]
        if judged:
            self.match, self.particles = judged[0]
            explained = self._model.support(self.particles.gaussian.mean, view, self.match.crater).found
        # Particles that settle on the wrong crater cannot leave it, so unexplained rim starts a competing hypothesis.
        is_unexplained = view.rims.lengths.sum() - explained >= _LEAST_RIM * self._scale
        if is_unexplained and (found := self._search(view, craters, priors)):
            judged.append((self._judge(found, craters, priors), found))
        if not judged:
            return
        (self.match, self.particles), *others = sorted(judged, key=lambda pair: -pair[0].score)
        here, apart = self.particles.gaussian.mean[:2], _MODE_RADIUS * self._scale
        competitors = (pair for pair in others if np.linalg.norm(pair[1].gaussian.mean[:2] - here) > apart)
        second, self._competitor = next(competitors, (None, None))
        self.ambiguous = second is not None and self.match.score - second.score < _CLEAR_LEAD

    def _weighed(self, particles: Particles, view: View, craters: Sequence[Crater]) -> Particles:
        if not len(view.offsets):
            return particles
        drawn = particles.drawn(WEIGHED, self._rng)
        weighed = drawn.weighed(self._model.log_likelihood(drawn.states, view, craters))
        return weighed.resampled(self._config.resample_below, self._rng)

    def _judge(
        self, particles: Particles, craters: Sequence[Crater], priors: Sequence[tuple[float, Gaussian]]
    ) -> Match:
        """Every view so far, from where this hypothesis says that it was taken."""
        state = particles.gaussian.mean
        steps = (_step(motion, state) for motion in self._motions)
        earlier = [(np.r_[state[:2] - step, state[2:]], view) for step, view in zip(steps, self._views, strict=True)]
        supports = [[self._model.support(then, view, crater) for then, view in earlier] for crater in craters]
        totals = [sum(each, RimSupport()) for each in supports]
        best, whole = int(np.argmax([total.found for total in totals])), sum(totals, RimSupport())
        views = sum(support.found >= _LEAST_RIM * self._scale for support in supports[best])
        log_prior = max(np.log(weight) + prior.log_density(state[:2]) for weight, prior in priors)
        log_prior += 2 * np.log(self._scale)  # a density is per unit of area
        prior = priors[0][1]
        prior_chi2 = 2 * float(prior.log_density(prior.mean[:2]) - prior.log_density(state[:2]))
        # By the odometry as it was known before, since particles will stretch it to fit a crater of any size.
        places = (state[:2] - _step(motion, prior.mean) for motion in self._motions)
        columns = (
            (place + view.offsets, view.directions, view.rims.sigmas, view.rims.lengths)
            for place, view in zip(places, self._views, strict=True)
        )
        seen = SeenRim(*map(np.concatenate, zip(*columns, strict=True)))
        size = measure_size(craters[best], self._model.shape_sigma(craters[best]), seen, state[EDGE], self._scale)
        is_alone = 2 * prior.position_sigma < craters[best].radius
        # The same stretch, seen again and again, must not outweigh a crater that was in view for less long.
        novelty = min(_distinct_length(craters[best], seen, self._scale) / max(whole.found, 1e-9), 1)
        score = novelty * (whole.found - whole.missed) / self._scale + _METRES_PER_NAT * (log_prior - size.chi2 / 2)
        is_gone = supports[best][-1] == RimSupport()
        return Match(craters[best], whole, views, score, prior_chi2, is_gone, size, is_alone)

    def _search(
        self, view: View, craters: Sequence[Crater], priors: Sequence[tuple[float, Gaussian]]
    ) -> Particles | None:
        """Particles round the best other place from which the view fits. A grid proposes them, so that a prior
        tens of metres wide needs no more of them than a narrow one."""
        cells = np.concatenate([_cells_that_could_see(crater, view) for crater in craters])
        cell, mode_radius = _SEARCH_CELL * view.scale, _MODE_RADIUS * view.scale
        densities = np.array([np.log(weight) + prior.widened(cell / 2).log_density(cells) for weight, prior in priors])
        possible = densities.max(axis=0) + 2 * np.log(view.scale) > _LEAST_LOG_PRIOR
        if self.particles:
            possible &= np.linalg.norm(cells - self.particles.gaussian.mean[:2], axis=1) > mode_radius
        if not possible.any():
            return None
        cells, densities = cells[possible], densities[:, possible]
        edge = np.full(len(cells), priors[0][1].mean[EDGE])
        fit = self._model.log_likelihood(np.column_stack([cells, edge]), view, craters)
        component, best = np.unravel_index((densities + fit).argmax(), densities.shape)
        if (
            max(self._model.support(np.append(cells[best], edge[0]), view, crater).found for crater in craters)
            < _LEAST_RIM * view.scale
        ):
            return None
        mode = np.flatnonzero(np.linalg.norm(cells - cells[best], axis=1) <= mode_radius)
        proposal = densities[component, mode] + fit[mode] / 2  # wider than the target, as a proposal must be
        chosen = systematic_resample(normalised(proposal), self._config.particles, self._rng)
        positions = cells[mode[chosen]] + cell * self._rng.uniform(-0.5, 0.5, (len(chosen), 2))
        prior = priors[component][1]
        drawn = prior.particles_at(positions).drawn(WEIGHED, self._rng)
        target = prior.log_density(positions) + self._model.log_likelihood(drawn.states, view, craters)
        return drawn.weighed(target - proposal[chosen]).resampled(self._config.resample_below, self._rng)


def _distinct_length(crater: Crater, seen: SeenRim, scale: float) -> float:
    """Of the rim that was seen, with no stretch counted more than twice."""
    offsets = seen.points - crater.centre
    gaps = np.abs(np.linalg.norm(offsets, axis=1) - crater.radius_towards(*offsets.T))
    metres = (np.arctan2(offsets[:, 1], offsets[:, 0]) + np.pi) * crater.radius / scale
    lengths = np.bincount(metres.astype(int), seen.lengths * (gaps < _SEARCH_MARGIN * scale + 2 * seen.sigmas))
    return float(np.minimum(lengths, 2 * scale).sum())


def _step(motion: Motion, state: np.ndarray) -> np.ndarray:
    """In x and y, for a rover whose odometry has the errors in that state."""
    start = np.zeros(motion.transition.shape[1])
    start[XY], start[STEP_ERRORS] = state[XY], state[STEP_ERRORS]
    return motion.apply(start)[XY] - start[XY]


def _cells_that_could_see(crater: Crater, view: View) -> np.ndarray:
    """Positions that would put some point of the view on this crater's near half."""
    reach = 1.1 * crater.radius + _SEARCH_MARGIN * view.scale
    middles = crater.centre - view.offsets
    low, high = middles.min(axis=0) - reach, middles.max(axis=0) + reach
    step = max(_SEARCH_CELL * view.scale, (high - low).max() / _MOST_SEARCH_CELLS)
    return np.dstack(np.meshgrid(np.arange(low[0], high[0], step), np.arange(low[1], high[1], step))).reshape(-1, 2)
