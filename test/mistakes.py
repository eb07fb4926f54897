"""Mistakes that people make in setting a vehicle up, and a quick way to fly a recording with each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.table import END_OF_INPUT
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.sensors.measurements import Frame, OdometryPose, RawAttitude, RawImu, RawRange
from nav_nodes.stage import EndOfInput
from nav_nodes.vision.tracking import Tracks
from support import Collector, Flown, true_poses

FRD = np.diag([1.0, -1.0, -1.0])


def turn(degrees, axis):
    return Pose(rotation_matrix(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis))), np.zeros(3))


@dataclass(frozen=True)
class Mistake:
    kinds: type | tuple = ()
    change: Callable = lambda value: value
    """Of each value of those kinds."""
    settings: Callable = lambda parameters: {}
    begins: float = 0.0
    """As a share of the flight."""


NONE = Mistake()


def imu(rates=1.0, forces=1.0, bias=(0, 0, 0, 0, 0, 0)):
    """Each of the first two is a factor or a matrix."""
    return Mistake(
        RawImu, lambda v: replace(v, values=np.append(np.dot(rates, v.values[:3]), np.dot(forces, v.values[3:])) + bias)
    )


def ranges(factor):
    return Mistake(RawRange, lambda v: replace(v, range=factor * v.range, min_range=0, max_range=factor * v.max_range))


def mount(degrees, axis=(1, 1, 0)):
    def misstate(link):
        is_camera = link.child.endswith("optical") and "thermal" not in link.child
        return replace(link, parent_from_child=link.parent_from_child @ turn(degrees, axis)) if is_camera else link

    return Mistake(StaticTransform, misstate)


def intrinsics(change):
    def misstate(view):
        return replace(view, camera=change(view.camera)) if view.camera and "thermal" not in view.frame_id else view

    return Mistake((Tracks, Frame), misstate)


def focal(factor):
    return intrinsics(lambda camera: camera.zoomed(factor))


def attitudes(change):
    return Mistake(RawAttitude, lambda v: replace(v, xyzw=change(Pose.from_xyzw(np.zeros(3), v.xyzw)).xyzw))


def odometry(change):
    return Mistake(OdometryPose, lambda v: replace(v, odom_from_frame=change(v.odom_from_frame)))


def start(key, change):
    return Mistake(settings=lambda p: {f"initial.{key}": np.asarray(change(p.initial), float).tolist()})


def turned_start(degrees, axis):
    return start("orientation_xyzw", lambda initial: (turn(degrees, axis) @ initial.map_from_base).xyzw)


def w_first(pose):
    return Pose.from_xyzw(pose.position, np.roll(pose.xyzw, 1))


def as_frd(pose):
    return Pose(FRD @ pose.rotation @ FRD, FRD @ pose.position)


GAZEBO = intrinsics(lambda camera: replace(camera, fx=277.0, fy=277.0, cx=160.0, cy=120.0))
HALF_SIZE = intrinsics(lambda camera: replace(camera.zoomed(0.5), cx=camera.cx / 2, cy=camera.cy / 2))
W_FIRST = start("orientation_xyzw", lambda initial: w_first(initial.map_from_base).xyzw)


class Rehearsal:
    """A recording whose pictures have been processed once, to be flown again with any mistake in the rest."""

    def __init__(self, recording, settings=None, seconds=np.inf):
        self._truth, self._stamps = true_poses(recording), np.loadtxt(recording / "truth.tum")[:, 0]
        with open_recording(recording, None, settings) as opened:
            self._site, stages = opened.site, opened.site.mission.stages
            self._rest = [s for s in stages if s.navigation or s.beside_estimator or s.name.endswith("_interface")]
            self._topics, self._inputs = {topic for stage in self._rest for topic in stage.inputs}, []
            pictures = DirectGraph(opened.site, [stage for stage in stages if stage not in self._rest])
            for item in opened.bag.messages():
                values = item.values()
                if getattr(values[0], "stamp", 0) / 1e9 > self._stamps[0] + seconds:
                    break
                for value in values:
                    self.hear(item.topic, value)
                    pictures.feed(item.topic, value, self)
            pictures.feed(END_OF_INPUT, EndOfInput(), self)

    def wants(self, topic):
        return False

    def hear(self, topic, value):
        if topic in self._topics:
            self._inputs.append((topic, value))

    def fly(self, mistake=NONE, settings=None):
        site = self._site.changed(mistake.settings(self._site.parameters) | (settings or {}))
        graph, rows = DirectGraph(site, self._rest), Collector(Estimate)
        for number, (topic, value) in enumerate(self._inputs):
            if isinstance(value, mistake.kinds) and number >= mistake.begins * len(self._inputs):
                value = mistake.change(value)
            if value is not None:
                graph.feed(topic, value, rows)
        graph.feed(END_OF_INPUT, EndOfInput(), rows)
        truth = [self._truth[row] for row in np.searchsorted(self._stamps, [row.stamp / 1e9 - 1e-3 for row in rows])]
        return Flown(rows, truth, graph.statistics, site.mission.scored_axes)


# For each mission: a mistake, and a pattern that the reason must match.
MISTAKES = {
    "lander": {
        "imu forward-right-down": (imu(FRD, FRD), "IMU.*forward-right-down"),
        "imu with x and y swapped": (imu(np.eye(3)[[1, 0, 2]], np.eye(3)[[1, 0, 2]]), "IMU"),
        "imu a quarter turn round": (imu(*[turn(90, (0, 0, 1)).rotation] * 2), "IMU"),
        "gyroscope in degrees": (imu(rates=np.degrees(1)), "IMU.*degrees"),
        "gyroscope negated": (imu(rates=-1.0), "IMU"),
        "accelerometer in g": (imu(forces=1 / 9.80665), "imu.accelerometer_scale"),
        "accelerometer negated": (imu(forces=-1.0), "accelerometer"),
        "gravity taken out": (imu(forces=0.02), "accelerometer.*gravity"),
        "the Earth's gravity": (Mistake(settings=lambda p: {"body.gravity": 9.81}), "body.gravity"),
        "gazebo's intrinsics": (GAZEBO, "intrinsics"),
        "intrinsics of half the size": (HALF_SIZE, "intrinsics"),
        "focal length 5 % long": (focal(1.05), "camera_focal"),
        "camera 5 degrees off": (mount(5), "camera_mount"),
        "camera a quarter turn round": (mount(90, (0, 0, 1)), "sensors.camera"),
        "camera upside down": (mount(180, (0, 0, 1)), "sensors.camera"),
        "ranges in feet": (ranges(1 / 0.3048), "altimeter.*feet"),
        "ranges in centimetres": (ranges(100), "altimeter"),
        "ranges half as long again": (ranges(1.5), "altimeter"),
        "heading from north": (turned_start(90, (0, 0, 1)), "initial.orientation_xyzw"),
        "start with w first": (W_FIRST, "initial.orientation_xyzw"),
        "velocity reversed": (start("velocity", lambda initial: -np.array(initial.velocity)), "initial.velocity"),
        "imu turns forward-right-down in flight": (replace(imu(FRD, FRD), begins=0.5), "IMU"),
    },
    "aerial": {
        "heading from north": (turned_start(90, (0, 0, 1)), "initial|start"),
        "start with w first": (W_FIRST, "initial|start"),
        "gazebo's intrinsics": (GAZEBO, "intrinsics"),
        "intrinsics of half the size": (HALF_SIZE, "intrinsics"),
        "focal length 5 % long": (focal(1.05), "focal"),
        "camera a quarter turn round": (mount(90, (0, 0, 1)), "camera"),
        "ranges in feet": (ranges(1 / 0.3048), "altimeter.*feet"),
        "ranges in centimetres": (ranges(100), "altimeter"),
        "ranges a tenth long": (ranges(1.1), "altimeter"),
    },
    "rover": {
        "star tracker inverted": (attitudes(Pose.inverse), "star_tracker.scale"),
        "star tracker with w first": (attitudes(w_first), "star tracker.*w first"),
        "star tracker a quarter turn round": (attitudes(lambda pose: pose @ turn(90, (0, 0, 1))), "star tracker"),
        "heading from north": (turned_start(90, (0, 0, 1)), "initial.orientation_xyzw"),
        "odometry forward-right-down": (odometry(as_frd), "odometry"),
        "odometry inverted": (odometry(Pose.inverse), "odometry"),
    },
    "orbiter": {
        "star tracker inverted": (attitudes(Pose.inverse), "star_tracker.scale"),
        "star tracker with w first": (attitudes(w_first), "star tracker.*w first"),
        "gazebo's intrinsics": (GAZEBO, "intrinsics"),
        "focal length 30 % long": (focal(1.3), "camera"),
        "camera a quarter turn round": (mount(90, (0, 0, 1)), "camera"),
        "velocity reversed": (start("velocity", lambda initial: -np.array(initial.velocity)), "initial.velocity"),
        "mu of Mars": (Mistake(settings=lambda p: {"body.mu": 4.283e13}), "body.mu"),
    },
    "small_body": {
        "gazebo's intrinsics": (GAZEBO, "intrinsics"),
        "camera a quarter turn round": (mount(90, (0, 0, 1)), "camera"),
        "odometry inverted": (odometry(Pose.inverse), "odometry"),
        "odometry forward-right-down": (odometry(as_frd), "odometry"),
        "odometry in feet": (odometry(lambda pose: Pose(pose.rotation, pose.position / 0.3048)), "odometry.*feet"),
        "ranges in feet": (ranges(1 / 0.3048), "altimeter.*feet"),
        "ranges in kilometres": (ranges(1e-3), "altimeter"),
    },
}
