"""Helpers that several test modules share."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import rasterio
from rasterio.transform import Affine

from nav_nodes.estimators.state import Estimate
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.direct import DirectGraph
from nav_nodes.recordings.recording import open_recording
from nav_nodes.simulation.relief import fractal

ROOT = Path(__file__).resolve().parents[1]
NADIR = rotation_matrix([np.pi, 0, 0])
COMMAND = [sys.executable, "-m", "nav_nodes.cli"]


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


def score(shared, recording, run, after=0):
    """The reference scorer's figures."""
    arguments = [sys.executable, shared / "score.py", recording, run, "--after", str(after)]
    return json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout)


def finite_differences(function, size, step=1e-6):
    return np.stack([(function(step * unit) - function(-step * unit)) / (2 * step) for unit in np.eye(size)], axis=-1)


def random_pose(rng, reach=10.0):
    return Pose(rotation_matrix(rng.normal(size=3)), reach * rng.normal(size=3))


def texture(seed, side=512):
    field = cv2.GaussianBlur(fractal(np.random.default_rng(seed), (side, side), 1.0, 40), (0, 0), 1.0)
    return np.clip(128 + 35 * field / field.std(), 0, 255).astype(np.uint8)


def write_raster(path, heights, transform=None, scale=1.0, offset=0.0, **options):
    transform = transform or Affine(2, 0, 1e6, 0, -2, 5e5)
    with rasterio.open(
        path, "w", "GTiff", *heights.shape[::-1], 1, transform=transform, dtype=heights.dtype, **options
    ) as file:
        file.write(heights, 1)
        file.scales, file.offsets = [scale], [offset]
    return path


def true_poses(recording):
    return [Pose.from_xyzw(row[1:4], row[4:]) for row in np.loadtxt(recording / "truth.tum")]


@dataclass
class Flown:
    estimates: list
    truth: list
    statistics: dict

    @property
    def statuses(self):
        return np.array([estimate.status.value for estimate in self.estimates])

    @property
    def offsets(self):
        return np.array(
            [e.map_from_base.position - t.position for e, t in zip(self.estimates, self.truth, strict=True)]
        )

    @property
    def errors(self):
        return np.linalg.norm(self.offsets, axis=1)

    @property
    def sigmas(self):
        return np.sqrt([np.trace(estimate.covariance[:3, :3]) for estimate in self.estimates])

    @property
    def inside_3sigma(self):
        pairs = zip(self.estimates, self.offsets, strict=True)
        return np.mean([offset @ np.linalg.solve(e.covariance[:3, :3], offset) < 14.16 for e, offset in pairs])


class _Estimates(list):
    def wants(self, topic):
        return False

    def hear(self, topic, value):
        if isinstance(value, Estimate):
            self.append(value)


def replay_with(recording, settings=None, tamper=None):
    """Replays in memory. `tamper(value, seconds)` returns the value to feed instead, or None to drop it."""
    estimates, start = _Estimates(), np.loadtxt(recording / "truth.tum", ndmin=2)[0, 0]
    with open_recording(recording, None, settings) as opened:
        graph = DirectGraph(opened.site)
        for item in opened.bag.messages():
            for value in item.values():
                if tamper and hasattr(value, "stamp"):
                    value = tamper(value, round(value.stamp / 1e9 - start, 3))
                if value is not None:
                    graph.feed(item.topic, value, estimates)
    return Flown(estimates, true_poses(recording), graph.statistics)
