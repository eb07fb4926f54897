"""Helpers that several test modules share."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import rasterio
from rasterio.transform import Affine

from nav_nodes.formats.site import load_site
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.table import END_OF_INPUT
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.replay.bag import replay
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.running import INTERNAL_ERROR
from nav_nodes.runtime.supervision import start_stage
from nav_nodes.sensors.measurements import Attitude, Calibration, OdometryPose
from nav_nodes.simulation.relief import fractal
from nav_nodes.simulation.sensors import drifting_odometry, turned
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.stereo.rims import RimPoints

ROOT = Path(__file__).resolve().parents[1]
NADIR = rotation_matrix([np.pi, 0, 0])
COMMAND = [sys.executable, "-m", "nav_nodes.cli"]
NO_SHEDDING = ["--set", "live.longest_wait=30"]  # so that a live result does not depend on how busy the computer is


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options)


@contextmanager
def running(arguments, log, **options):
    """A launcher, stopped at the end as Ctrl-C would."""
    with log.open("w") as file:
        process = subprocess.Popen(arguments, stdout=file, stderr=file, start_new_session=True, **options)
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)
            process.wait(60)
            print(f"{log}:", log.read_text())  # pytest shows it if the test fails
    assert INTERNAL_ERROR not in log.read_text(), "a stage raised an exception"


def score(shared, recording, run, after=0):
    """The reference scorer's figures. They are printed too, for `pytest -rP`."""
    stages = json.loads(Path(run, "summary.json").read_text())["stages"]
    failed = [name for name, stage in stages.items() if INTERNAL_ERROR in stage["refused"]]
    assert not failed, f"{failed} raised exceptions"
    arguments = [sys.executable, shared / "score.py", recording, run, "--after", str(after)]
    print(figures := json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout))
    return figures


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
    axes: int = 3

    @property
    def statuses(self):
        return np.array([estimate.status.value for estimate in self.estimates])

    @property
    def offsets(self):
        pairs = zip(self.estimates, self.truth, strict=True)
        return np.array([estimate.map_from_base.position - truth.position for estimate, truth in pairs])[:, : self.axes]

    @property
    def covariances(self):
        return np.array([estimate.covariance[: self.axes, : self.axes] for estimate in self.estimates])

    @property
    def nees(self):
        return np.einsum("ni,ni->n", self.offsets, np.linalg.solve(self.covariances, self.offsets[..., None])[..., 0])

    @property
    def errors(self):
        return np.linalg.norm(self.offsets, axis=1)

    @property
    def sigmas(self):
        return np.sqrt(np.trace(self.covariances, axis1=1, axis2=2))

    @property
    def inside_3sigma(self):
        return np.mean(self.nees < {2: 11.83, 3: 14.16}[self.axes])

    @property
    def rmse(self):
        return np.sqrt(np.mean(self.errors**2))

    @property
    def misleading(self):
        return np.mean((self.statuses == "tracking") & (self.nees > 36))


class Collector(list):
    """Listens to a direct graph for values of one kind."""

    def __init__(self, kind):
        self.kind = kind

    def wants(self, topic):
        return False

    def hear(self, topic, value):
        if isinstance(value, self.kind):
            self.append(value)


def replay_with(recording, settings=None, tamper=None):
    """Replays in memory. `tamper(value, seconds)` returns the value to feed instead, or None to drop it."""
    estimates, stamps = Collector(Estimate), np.loadtxt(recording / "truth.tum", ndmin=2)[:, 0]
    with open_recording(recording, None, settings) as opened:
        graph = DirectGraph(opened.site)
        for item in opened.bag.messages():
            for value in item.values():
                if tamper and hasattr(value, "stamp"):
                    value = tamper(value, round(value.stamp / 1e9 - stamps[0], 3))
                if value is not None:
                    graph.feed(item.topic, value, estimates)
        graph.feed(END_OF_INPUT, EndOfInput(), estimates)
    rows, poses = (
        np.searchsorted(stamps, [estimate.stamp / 1e9 - 1e-3 for estimate in estimates]),
        true_poses(recording),
    )
    return Flown(estimates, [poses[row] for row in rows], graph.statistics)


class Bench:
    """The first frames of a recording, to be fed in parts to one graph. Frames are counted by their stamps."""

    def __init__(self, recording, frames, settings=None):
        self.truth, self.rows, self._inputs = true_poses(recording), Collector(Estimate), []
        self._stamps = np.loadtxt(recording / "truth.tum")[:, 0]
        with open_recording(recording, None, settings) as opened:
            self.site, self.graph = opened.site, DirectGraph(opened.site)
            for item in opened.bag.messages():
                (value, *others), is_static = item.values(), item.topic.kind in (StaticTransform, Calibration)
                frame = None if is_static else np.searchsorted(self._stamps, value.stamp / 1e9 - 1e-4)
                if frame == frames:
                    break
                self._inputs += [(frame, item.topic, each) for each in (value, *others)]
        self.estimator = self.graph.stages[-1]

    def play(self, start=0, stop=np.inf, skip=(), tamper=lambda value: value):
        first = len(self.rows)
        for frame, topic, value in self._inputs:
            if (frame is None or start <= frame < stop) and not isinstance(value, skip):
                self.graph.feed(topic, tamper(value), self.rows)
        self.graph.feed(END_OF_INPUT, EndOfInput(), self.rows)
        estimates = self.rows[first:]
        truth = [self.truth[row] for row in np.searchsorted(self._stamps, [e.stamp / 1e9 - 1e-3 for e in estimates])]
        return Flown(estimates, truth, self.graph.statistics, self.site.mission.scored_axes)


class Traverse:
    """A rover recording with its rims found once, to be driven again with other odometry, as Atha et al. do."""

    def __init__(self, recording):
        self.recording, self.truth, self.rims = recording, true_poses(recording), Collector(RimPoints)
        with open_recording(recording) as opened:
            replay(opened.bag.messages(), DirectGraph(opened.site), self.rims)
            items = [item for item in opened.bag.preamble() if item.topic.kind is StaticTransform]
            self.transforms = [value for item in items for value in item.values()]

    def drive(self, seed, settings=None, start_error=None, tamper=lambda value, stop: [value]):
        """`tamper(value, stop)` returns the values to feed instead."""
        rng, settings = np.random.default_rng(seed), {"filter.seed": seed, **(settings or {})}
        sigma = settings.get("initial.position_sigma", 1.0)
        bearing = rng.uniform(0, 2 * np.pi)
        error = (
            sigma * rng.normal(size=3)
            if start_error is None
            else start_error * np.array([np.cos(bearing), np.sin(bearing), 0])
        )
        site = load_site(
            self.recording / "site.yaml", settings | {"initial.position": (self.truth[0].position + error).tolist()}
        )
        running, estimates = start_stage(site.mission.stage_named("particle_filter"), site.parameters, Frames()), []
        topics = {topic.kind: topic for topic in running.entry.inputs}
        for transform in self.transforms:
            running.handle(topics[StaticTransform], transform, lambda _: False)
        odometry = drifting_odometry(rng, self.truth, site.parameters.odometry)
        for stop, (rims, pose, odom) in enumerate(zip(self.rims, self.truth, odometry, strict=True)):
            attitude = Attitude(rims.stamp, "base_link", turned(rng, pose, 0.02).rotation, np.radians(0.02))
            for value in (OdometryPose(rims.stamp, "base_link", "odom", odom), attitude, rims):
                for fed in tamper(value, stop):
                    outputs = running.handle(topics[type(fed)], fed, lambda _: False)
                    estimates += [output for _, output in outputs if isinstance(output, Estimate)]
        return Flown(estimates, self.truth, {"particle_filter": running.statistics}, axes=2)
