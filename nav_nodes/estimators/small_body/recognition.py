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

_MOST_KEPT = 6  # for each landmark
_TOLERANCE = 3.0  # sigmas of a recognition


@dataclass(frozen=True)
class Recognition:
    landmarks: np.ndarray
    """Their rows among the candidates."""
    tracks: np.ndarray
    """The row of each one's track."""
    pose: Pose
    """The camera's, by resection on those landmarks."""
    covariance: np.ndarray


class Appearances:
    """Each landmark's descriptors. A descriptor changes with the view, so several are kept."""

    def __init__(self, config: SmallBodyConfig) -> None:
        self._config = config
        self._descriptors: dict[int, list[bytes]] = {}

    def remember(self, ids: Sequence[int], descriptors: np.ndarray) -> None:
        for key, new in zip(ids, map(np.ndarray.tobytes, descriptors), strict=False):
            kept = self._descriptors.setdefault(key, [])
            if new and new not in kept:
                self._descriptors[key] = [*(kept if len(kept) < _MOST_KEPT else kept[::2]), new]

    def keep(self, ids: Container[int]) -> None:
        self._descriptors = {key: kept for key, kept in self._descriptors.items() if key in ids}

    def recognise(self, tracks: Tracks, ids: Sequence[int], points: np.ndarray) -> Recognition | None:
        if not self._config.close_loops:
            return None
        kept = [self._descriptors.get(key, []) for key in ids]
        known = np.frombuffer(b"".join(itertools.chain(*kept)), np.uint8).reshape(-1, DESCRIPTOR_SIZE)
        rows, found = match_descriptors(known, tracks.descriptors)
        owners = np.repeat(np.arange(len(ids)), np.fromiter(map(len, kept), int))
        rows, first = np.unique(owners[rows], return_index=True)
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
    residuals = np.linalg.norm(camera.project(fit.map_from_camera.apply_inverse(points[rows])) - pixels, axis=1)
    good = residuals < _TOLERANCE * config.recognition_sigma
    if not fit.converged or good.sum() < config.least_matches:
        return None
    return Recognition(rows[good], found[good], fit.map_from_camera, fit.covariance)
