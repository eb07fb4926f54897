"""Recognises a place: descriptors propose landmarks, and one pose must explain them."""

import itertools
from collections.abc import Container, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from nav_nodes.estimators.small_body.config import SmallBodyConfig
from nav_nodes.estimators.small_body.locating import diffuse_covariance
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.geometry.resection import resect
from nav_nodes.vision.descriptors import match_descriptors
from nav_nodes.vision.tracking import Tracks
from nav_nodes.world.atlas import DESCRIPTOR_SIZE

_MOST_LOOKS = 6
_TOLERANCE = 3.0  # sigmas of a recognition


@dataclass(frozen=True)
class Recognition:
    landmarks: np.ndarray
    """Rows of those that were offered."""
    tracks: np.ndarray
    """The row of each one's track."""
    pose: Pose
    """The camera's, by those landmarks."""
    covariance: np.ndarray


class Appearances:
    """How each landmark has looked. A descriptor changes with the view, so several are kept."""

    def __init__(self, config: SmallBodyConfig) -> None:
        self._config = config
        self._looks: dict[int, list[bytes]] = {}

    def remember(self, names: Sequence[int], descriptors: np.ndarray) -> None:
        for name, look in zip(names, map(np.ndarray.tobytes, descriptors), strict=False):
            looks = self._looks.setdefault(name, [])
            if look and look not in looks:
                self._looks[name] = [*(looks if len(looks) < _MOST_LOOKS else looks[::2]), look]

    def keep(self, names: Container[int]) -> None:
        self._looks = {name: looks for name, looks in self._looks.items() if name in names}

    def recognise(self, tracks: Tracks, names: Sequence[int], points: np.ndarray) -> Recognition | None:
        if not self._config.close_loops:
            return None
        looks = [self._looks.get(name, []) for name in names]
        known = np.frombuffer(b"".join(itertools.chain(*looks)), np.uint8).reshape(-1, DESCRIPTOR_SIZE)
        rows, found = match_descriptors(known, tracks.descriptors)
        rows, first = np.unique(
            np.repeat(np.arange(len(names)), np.fromiter(map(len, looks), int))[rows], return_index=True
        )
        return _verify(self._config, tracks, points, rows, found[first])


def _verify(
    config: SmallBodyConfig, tracks: Tracks, points: np.ndarray, rows: np.ndarray, found: np.ndarray
) -> Recognition | None:
    camera = tracks.camera
    if camera is None or len(rows) < config.least_matches:
        return None
    centre, pixels = points[rows].mean(axis=0), tracks.pixels[found]
    solved, turn, shift, inliers = cv2.solvePnPRansac(
        points[rows] - centre,
        pixels,
        camera.matrix,
        None,
        iterationsCount=500,
        reprojectionError=_TOLERANCE * config.recognition_sigma,
        confidence=0.999,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not solved or len(inliers) < config.least_matches or not np.isfinite([turn, shift]).all():
        return None
    rough = Pose(np.eye(3), centre) @ Pose(rotation_matrix(turn), shift.ravel()).inverse()
    diffuse = diffuse_covariance(float(np.linalg.norm(shift)) or 1.0)
    good = inliers.ravel()
    fit = resect(
        camera, pixels[good], config.recognition_sigma, points[rows[good]], np.zeros((1, 3, 3)), rough, diffuse
    )
    misses = np.linalg.norm(camera.project(fit.map_from_camera.apply_inverse(points[rows])) - pixels, axis=1)
    good = misses < _TOLERANCE * config.recognition_sigma
    if not fit.converged or good.sum() < config.least_matches:
        return None
    return Recognition(rows[good], found[good], fit.map_from_camera, fit.covariance)
