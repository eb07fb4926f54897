"""The rover's position from one crater to the next."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.craters.belief import WEIGHED
from nav_nodes.aids.craters.config import LANDMARK_RANGE, MAP_SIGMA, CraterMapConfig, FilterConfig
from nav_nodes.aids.craters.encounter import Encounter
from nav_nodes.aids.craters.rim import RimModel, View, q_score
from nav_nodes.solvers.kernel_particles import Gaussian, Motion, Particles
from nav_nodes.world.craters import Catalogue, Crater

# Lengths are for a rover of scale 1, and are multiplied by the rig's scale.
_SEARCH_SIGMAS = 3.0
_MOST_CRATERS = 6
_LONGEST_ENCOUNTER = 150.0  # m; where craters are dense, a fix is made final this far on
_SHOULD_HAVE_SEEN = 3.0  # m of rim, as the model weighs it
_VIEW_SPACING, _VIEW_TURN = 2.0, 0.25  # m and rad; a view nearer than both to the last repeats its errors
_PASSING = 0.75  # of `filter.landmark_range`; a rim that comes this near should give a fix
_UNFIXED = "dead reckoning from the start"


class Localiser:
    """Between craters the belief is one Gaussian. Near one, an `Encounter` must earn the right to replace it."""

    def __init__(
        self, config: FilterConfig, map_config: CraterMapConfig, catalogue: Catalogue, start: Gaussian
    ) -> None:
        self._config, self._map_config, self._catalogue = config, map_config, catalogue
        self.scale = 1.0
        """The rig's."""
        self._model, self._rng = RimModel(map_config.shape_sigma_fraction), np.random.default_rng(config.seed)
        self._unaided = start
        self._before_last_fix: Gaussian | None = None
        self._false_fix_probability = 0.0
        self._encounter: Encounter | None = None
        self._driven = self._expected = 0.0
        self._last_view: tuple[np.ndarray, View] | None = None
        """That was weighed, with where dead reckoning then was."""
        self._passing: Crater | None = None
        self._fixed_on = ""
        self.summary = _UNFIXED
        """What the position rests on."""
        self.problem = ""
        """Why the last crater that should have been seen was not accepted."""

    @property
    def particles(self) -> Particles | None:
        """While they are believed."""
        encounter = self._encounter
        return encounter.particles if encounter and (encounter.confirmed or encounter.is_partial_match) else None

    @property
    def belief(self) -> Gaussian:
        best, other, weight = self._hypotheses()
        return best.widened_by_mixture(other, weight) if other else best

    def _hypotheses(self) -> tuple[Gaussian, Gaussian | None, float]:
        """The belief with the newest fix and without it, and the weight that the second has in the estimate."""
        if self._encounter and (particles := self.particles):
            # Particles are relative to their crater, whose place and size on the map are uncertain.
            fixed = particles.gaussian.widened(MAP_SIGMA.of(self._map_config.sigma, self.scale))
            covariance = fixed.covariance + np.pad(self._encounter.shape_covariance, (0, len(fixed.mean) - 2))
            return Gaussian(fixed.mean, covariance), self._unaided, self._encounter.false_match_weight
        return self._unaided, self._before_last_fix, self._false_fix_probability

    def move(self, motion: Motion) -> None:
        before = self._unaided.mean[:2]
        self._unaided = self._unaided.moved(motion)
        self._before_last_fix = self._before_last_fix and self._before_last_fix.moved(motion)
        if self._encounter:
            self._encounter.move(motion)
            self._driven += float(np.linalg.norm(self._unaided.mean[:2] - before)) if self.particles else 0.0

    def observe(self, view: View) -> None:
        belief, reach = self.belief, LANDMARK_RANGE.of(self._config.landmark_range, self.scale)
        sigma = belief.position_sigma if self.particles else self._priors()[-1][1].position_sigma
        craters = self._catalogue.near(belief.mean[:2], reach + _SEARCH_SIGMAS * sigma)[:_MOST_CRATERS]
        self._note_passing(belief, view, reach)
        if self._encounter and (not craters or self._driven > _LONGEST_ENCOUNTER * self.scale):
            self._end_encounter()
        if not craters or not view.rims.reach or not self._is_new(view):
            return
        self._last_view = self._unaided.mean[:2], view
        self._encounter = self._encounter or Encounter(self._config, self._model, self._rng)
        self._encounter.observe(view, craters, self._priors())
        self._explain(self._encounter, view, craters[0])

    def _note_passing(self, belief: Gaussian, view: View, reach: float) -> None:
        """A landmark that comes near and is left behind with no fix is reported, whatever stereo could see."""
        position = belief.mean[:2]
        passing, self._passing = self._passing, next(iter(self._catalogue.near(position, _PASSING * reach)), None)
        if not passing or self.particles or self.problem or passing.name == self._fixed_on:
            return
        if not self._passing or (passing.centre - position) @ view.camera.rotation[:2, 2] < -belief.position_sigma:
            self.problem = f"crater {passing.name} was passed without being seen"

    def _is_new(self, view: View) -> bool:
        if self._last_view is None:
            return True
        where, last = self._last_view
        moved = np.linalg.norm(self._unaided.mean[:2] - where) / self.scale
        return bool(moved > _VIEW_SPACING or np.linalg.norm(last.camera.step_to(view.camera)[3:]) > _VIEW_TURN)

    def _priors(self) -> list[tuple[float, Gaussian]]:
        """The likeliest first, and the widest last."""
        kidnapped = self._unaided.widened(
            np.hypot(heuristics.KIDNAPPED_SIGMA * self.scale, self._unaided.position_sigma)
        )
        earlier = (
            [(max(heuristics.FALSE_FIX_WEIGHT, self._false_fix_probability), self._before_last_fix)]
            if self._before_last_fix
            else []
        )
        return [
            (weight, prior.widened(MAP_SIGMA.of(self._map_config.sigma, self.scale)))
            for weight, prior in ((1.0, self._unaided), *earlier, (heuristics.FALSE_FIX_WEIGHT, kidnapped))
        ]

    def _end_encounter(self) -> None:
        self._unaided, self._before_last_fix, self._false_fix_probability = self._hypotheses()
        self._encounter, self._driven, self._expected = None, 0.0, 0.0

    def _explain(self, encounter: Encounter, view: View, nearest: Crater) -> None:
        match, support = encounter.match, self._model.support(self._unaided.mean, view, nearest)
        self._expected += support.found + support.missed
        if match and self.particles:
            self.summary = f"last fixed on crater {match.crater.name}" + ", by a partial match" * (
                not encounter.confirmed
            )
            self._fixed_on, self.problem = match.crater.name, ""
        elif match and match.is_another_size:
            self.problem = f"the crater in view is {1 + match.size.excess:.0%} of the size of {match.crater.name}"
        elif match and encounter.ambiguous and match.views > 1:
            self.problem = f"more than one crater in view could be {match.crater.name}"
        elif match and match.views > 1 and match.support.share < self._config.min_match:
            self.problem = f"the rims in view fit only {match.support.share:.0%} of crater {match.crater.name}"
        elif self._expected > _SHOULD_HAVE_SEEN * self.scale + (match.support.found if match else 0):
            self.problem = f"crater {nearest.name} was not found where the catalogue has it"


class QScoreLocaliser:
    """The filter of Atha et al., which believes every rim that it sees near a landmark."""

    problem = ""

    def __init__(
        self, config: FilterConfig, map_config: CraterMapConfig, catalogue: Catalogue, start: Gaussian
    ) -> None:
        self._config, self._map_config, self._catalogue = config, map_config, catalogue
        self.scale = 1.0
        """The rig's."""
        self._rng = np.random.default_rng(config.seed)
        self.particles = start.particles(config.particles)
        self.summary = _UNFIXED

    @property
    def belief(self) -> Gaussian:
        return self.particles.gaussian.widened(MAP_SIGMA.of(self._map_config.sigma, self.scale))

    def move(self, motion: Motion) -> None:
        self.particles = self.particles.moved(motion)

    def observe(self, view: View) -> None:
        reach = LANDMARK_RANGE.of(self._config.landmark_range, self.scale)
        craters = self._catalogue.near(self.belief.mean[:2], reach)[:_MOST_CRATERS]
        if craters and len(view.offsets):
            drawn = self.particles.drawn(WEIGHED, self._rng)
            weighed = drawn.weighed(np.log(q_score(drawn.states, view, craters)))
            self.particles = weighed.resampled(self._config.resample_below, self._rng)
            self.summary = f"last fixed on crater {craters[0].name}"
