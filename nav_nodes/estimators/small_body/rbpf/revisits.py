"""Association by descriptor with landmarks that had left the view, and what follows from it."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.estimators.small_body.locating import poses_agree
from nav_nodes.estimators.small_body.rbpf.belief import Belief
from nav_nodes.estimators.small_body.rbpf.drift import SCALE, carried
from nav_nodes.estimators.small_body.rbpf.population import fit_steps, log_p_values
from nav_nodes.estimators.small_body.rbpf.proposal import Proposal
from nav_nodes.estimators.small_body.recognition import Recognition
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.stage import Counters
from nav_nodes.vision.tracking import Tracks

_SEARCH_EVERY = 0.1  # rad that the view turns between two searches
_OVERRULING = 3  # places that disagree in a row show that it is the estimate that is wrong


class Revisits:
    def __init__(
        self, belief: Belief, proposal: Proposal, refine: bool, pixel_sigma: float, counters: Counters
    ) -> None:
        self._belief, self._proposal, self._counters = belief, proposal, counters
        self._refine, self._pixel_sigma = refine, pixel_sigma
        self._last_search, self._disagreements = 0.0, 0

    def search(self, tracks: Tracks) -> None:
        belief, maps = self._belief, self._belief.maps
        if tracks.camera is None or belief.drift.travelled < self._last_search + _SEARCH_EVERY:
            return
        self._last_search = belief.drift.travelled
        maps.appearances.remember(tracks.ids.tolist(), tracks.descriptors)
        maps.cull(self._proposal.best, tracks.ids)
        found = maps.recognise(tracks, self._proposal.best, belief.drift.travelled)
        if found and self._is_plausible(found):
            self._counters.used["closures"] += 1
            (self._return_to if self._refine else self._weigh_by)(tracks.camera, tracks.pixels[found.tracks], found)
            maps.reobserve(belief.poses, tracks, found)

    def _is_plausible(self, found: Recognition) -> bool:
        belief = self._belief
        stored = (1 + heuristics.RBPF_STORED_SIGMA_FACTOR**2) * found.covariance
        agrees = poses_agree(belief.mean, found.pose, heuristics.CLOSURE_COVARIANCE_FACTOR * belief.covariance + stored)
        self._disagreements = 0 if agrees else self._disagreements + 1
        if not agrees:
            self._counters.refuse("closure_inconsistent", "a place was recognised, but too far from the estimate")
        if self._disagreements >= _OVERRULING:
            belief.drift.add_process_noise(belief.mean.step_to(found.pose))
        return agrees

    def _return_to(self, camera: Pinhole, pixels: np.ndarray, found: Recognition) -> None:
        """Move each particle towards where its own old landmarks put it."""
        belief, store = self._belief, self._belief.maps.store
        points = store.points(slice(None), found.landmarks)
        solver = np.linalg.pinv(camera.observe(found.pose, points[self._proposal.best])[1].reshape(-1, 6))
        fits = fit_steps(camera, pixels, points, found.pose, solver, pull=np.zeros((6, 6)))
        old = carried(store.drifts[found.landmarks].mean(axis=0), found.pose.position)[:SCALE, :SCALE]
        gain = belief.drift.intersect(old + heuristics.RBPF_STORED_SIGMA_FACTOR**2 * found.covariance)
        belief.place(belief.poses.moved((fits - belief.poses.steps_from(found.pose)) @ gain.T))
        belief.correct()

    def _weigh_by(self, camera: Pinhole, pixels: np.ndarray, found: Recognition) -> None:
        """The paper's method: weigh and resample the particles, without moving any."""
        belief = self._belief
        points = belief.poses.apply_inverse(belief.maps.store.points(slice(None), found.landmarks))
        scores = (camera.project(points) - pixels) / self._pixel_sigma
        belief.select(self._proposal.resample(log_p_values(scores).sum(axis=(1, 2))))
