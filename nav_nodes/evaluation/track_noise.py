"""Measures the noise of feature tracks against true poses, in the terms of the filters' parameters.

A track's error is white noise plus a random walk over the ground, which grows with the angle by which the view has
turned, and with that by which the body has turned under the Sun. The three sigmas are fitted by restricted maximum
likelihood, which allows for each track's point being unknown. The poses must be exact to a fraction of a pixel.
"""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, optimize

from nav_nodes.errors import InputError
from nav_nodes.evaluation.truth import read_truth
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.frames import FrameTree, StaticTransform
from nav_nodes.geometry.pose import Pose, skew
from nav_nodes.missions.table import Topic
from nav_nodes.replay.bag import replay
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.installation import Installation
from nav_nodes.runtime.running import raise_internal_errors
from nav_nodes.stage import NANOSECONDS
from nav_nodes.vision.tracking import Tracks

_LEAST_VIEWS, _MOST_VIEWS, _MOST_TRACKS = 6, 24, 300
_KEPT = 0.97  # of the tracks; a filter's gate refuses the worst too
_PARAMETERS = ("pixel_sigma", "track_slip", "light_slip")


@dataclass(frozen=True)
class TrueView:
    camera: Pinhole
    body_from_camera: Pose
    spin: float
    """How far the body has turned."""
    pixel: np.ndarray
    sigma: float
    """As the tracker states it."""


class _Track:
    """Its residuals, projected on the directions that no choice of its point can explain."""

    def __init__(self, views: list[TrueView]) -> None:
        places = np.array([view.body_from_camera.position for view in views])
        across = skew(np.array([view.body_from_camera.rotation @ view.camera.rays(view.pixel) for view in views]))
        offset = np.linalg.lstsq(across.reshape(-1, 3), (across @ (places - places[0])[..., None]).ravel(), rcond=None)[
            0
        ]
        point = places[0] + offset
        steps = np.linalg.norm(np.diff(places, axis=0), axis=1) / np.linalg.norm(places[1:] - point, axis=1)
        rows = np.unique(np.linspace(0, len(views) - 1, _MOST_VIEWS).round().astype(int))
        views, turns = [views[row] for row in rows], np.append(0, steps.cumsum())[rows]
        spins = np.abs([view.spin - views[0].spin for view in views])
        predicted, _, by_point = zip(*(v.camera.observe(v.body_from_camera, point[None]) for v in views), strict=True)
        null = linalg.svd(np.concatenate(by_point).reshape(-1, 3))[0][:, 3:]
        self.residuals = (np.array([view.pixel for view in views]) - np.concatenate(predicted)).ravel() @ null
        parts = [np.diag([view.sigma**2 for view in views]), np.eye(len(views))]
        parts += [np.minimum.outer(angles, angles) for angles in (turns, spins)]
        self._covariances = np.array([null.T @ np.kron(part, np.eye(2)) @ null for part in parts])

    def fit(self, sigmas: np.ndarray) -> tuple[float, float]:
        """Its chi-square under those sigmas, and the logarithm of the covariance's determinant."""
        root = np.linalg.cholesky(np.tensordot(np.append(1, sigmas**2 + 1e-12), self._covariances, 1))
        whitened = linalg.solve_triangular(root, self.residuals, lower=True, check_finite=False)
        return whitened @ whitened, 2 * np.log(np.diag(root)).sum()


def fit_track_noise(tracks: list[list[TrueView]]) -> dict[str, float]:
    """In pixels. `light_slip` is left out where the body does not turn."""
    tracks = [views for views in tracks if len(views) >= _LEAST_VIEWS]
    if not tracks:
        raise InputError(f"no track has {_LEAST_VIEWS} frames with true poses")
    every = [_Track(views) for views in tracks[:: -(-len(tracks) // _MOST_TRACKS)]]
    sigmas, count = np.array([0.2, 1.0, 1.0]), 3 if tracks[0][0].spin != tracks[0][-1].spin else 2
    for _ in range(2):
        chi2s = np.array([track.fit(sigmas)[0] / len(track.residuals) for track in every])
        kept = [track for track, chi2 in zip(every, chi2s, strict=True) if chi2 <= np.quantile(chi2s, _KEPT)]
        sigmas = np.abs(optimize.minimize(_cost, sigmas, (kept,), "L-BFGS-B", options={"ftol": 1e-6}).x)
    return {"tracks": len(kept)} | dict(zip(_PARAMETERS[:count], sigmas.round(3).tolist(), strict=False))


def _cost(sigmas: np.ndarray, tracks: list[_Track]) -> float:
    return sum(sum(track.fit(sigmas)) for track in tracks) / len(tracks)


class _Tracks(list[tuple[str, Tracks]]):
    def wants(self, topic: Topic) -> bool:
        return False

    def hear(self, topic: Topic, value: object) -> None:
        if isinstance(value, Tracks):
            self.append((topic.sensor, value))


def measure_track_noise(folder: Path) -> dict[str, dict[str, float]]:
    """For each camera of a recording."""
    truth, frames, tree = read_truth(folder / "truth.tum"), _Tracks(), FrameTree()
    with open_recording(folder) as recording:
        site, p = recording.site, recording.site.parameters
        stages = [entry for entry in site.mission.stages if not (entry.navigation or entry.beside_estimator)]
        graph = DirectGraph(site, stages)
        replay(recording.bag.messages(), graph, frames)
        raise_internal_errors(graph.statistics)
        for link in [
            *(value for item in recording.bag.preamble() for value in item.values()),
            *Installation.of(p).transforms,
        ]:
            if isinstance(link, StaticTransform):
                tree.add(link)
    if not frames:
        raise InputError(f"{folder} has no camera whose features are tracked")
    views: dict[str, dict[int, list[TrueView]]] = defaultdict(lambda: defaultdict(list))
    spin_rate = getattr(getattr(p, "body", None), "spin_rate", 0.0)
    for sensor, tracks in frames:
        pose, mount = truth.pose_at(tracks.stamp / NANOSECONDS), tree.lookup(p.frames.base_frame, tracks.frame_id)
        if pose and mount and tracks.camera:
            spin = spin_rate * (tracks.stamp - frames[0][1].stamp) / NANOSECONDS
            pose = Pose.along_arc(np.array([0, 0, 0, 0, 0, -spin])) @ pose @ mount
            for key, pixel, sigma in zip(tracks.ids.tolist(), tracks.pixels, tracks.sigmas, strict=True):
                views[sensor][key].append(TrueView(tracks.camera, pose, spin, pixel, sigma))
    return {sensor: fit_track_noise(list(tracks.values())) for sensor, tracks in views.items()}
