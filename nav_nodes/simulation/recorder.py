"""Turns simulated readings into sensor messages, and passes them through the faults to an outlet."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from rosbags.typesys import Stores, get_typestore

from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import SITE_FORMAT_VERSION
from nav_nodes.simulation.faults import Fault, FaultInjector
from nav_nodes.simulation.outlets import Outlet
from nav_nodes.stage import NANOSECONDS

FIRST_STAMP = 1_900_000_000 * NANOSECONDS


class Recorder:
    def __init__(self, outlet: Outlet, faults: Sequence[Fault] = (), seed: int = 0) -> None:
        self._outlet, self._store = outlet, get_typestore(Stores.ROS2_JAZZY)
        self._write = (injector := FaultInjector(faults, seed, outlet.send)).send
        self._flush, self.truth, self.pilot = injector.flush, outlet.truth, outlet.pilot

    @contextmanager
    def opened(self, *map_files: str) -> Iterator[Path]:
        """The folder to write those files in. Give the site next, and then the readings in order."""
        with self._outlet.opened(map_files):
            yield self._outlet.folder
            self._flush()

    def site(self, mission: str, values: Mapping[str, Any]) -> None:
        self._outlet.site({"mission": mission, "format_version": SITE_FORMAT_VERSION, **values})

    def flown(self, seconds: Iterable[float], script: Sequence[Pose]) -> Iterator[Pose]:
        """The pose at each of those times: the script's, or a pilot's that starts from rest where it does."""
        pilot = self.pilot(script[0], np.zeros(3))
        return map(pilot.pose, seconds) if pilot else iter(script)

    def mounts(self, stamp: int, base_from_sensors: Mapping[str, Pose]) -> None:
        links = []
        for frame, pose in base_from_sensors.items():
            parts = (
                self._new("geometry_msgs/Vector3", *pose.position),
                self._new("geometry_msgs/Quaternion", *pose.xyzw),
            )
            transform = self._new("geometry_msgs/Transform", *parts)
            links.append(
                self._new("geometry_msgs/TransformStamped", self._header(stamp, "base_link"), frame, transform)
            )
        self._write("/tf_static", stamp, self._new("tf2_msgs/TFMessage", links))

    def camera(self, stamp: int, name: str, frame: str, lens: Lens, image: np.ndarray, baseline: float = 0.0) -> None:
        """8-bit images are stored as JPEG, and deeper ones as PNG. A rig's right camera has a baseline."""
        header, camera = self._header(stamp, frame), lens.pinhole
        matrices = (
            camera.matrix.ravel(),
            np.eye(3).ravel(),
            np.column_stack([camera.matrix, [-camera.fx * baseline, 0, 0]]).ravel(),
        )
        whole = self._new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        fields = camera.height, camera.width, lens.model, np.array(lens.coefficients, float), *matrices, 0, 0, whole
        self._write(f"/{name}/camera_info", stamp, self._new("sensor_msgs/CameraInfo", header, *fields))
        encoding, codec = ("mono8", "jpeg") if image.dtype == np.uint8 else ("mono16", "png")
        content = f"{encoding}; {codec} compressed {encoding}", cv2.imencode(f".{codec}", image)[1].ravel()
        self._write(f"/{name}/image_raw/compressed", stamp, self._new("sensor_msgs/CompressedImage", header, *content))

    def range(self, stamp: int, frame: str, distance: float, farthest: float) -> None:
        infrared, field_of_view, nearest, variance = 1, 0.001, 0.5, 0.0
        fields = infrared, field_of_view, nearest, farthest, distance, variance
        self._write("/altimeter/range", stamp, self._new("sensor_msgs/Range", self._header(stamp, frame), *fields))

    def imu(self, stamp: int, frame: str, rate: np.ndarray, force: np.ndarray) -> None:
        unknown, none = self._new("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0), np.zeros(9)
        fields = (
            unknown,
            -np.eye(1, 9)[0],
            self._new("geometry_msgs/Vector3", *rate),
            none,
            self._new("geometry_msgs/Vector3", *force),
            none,
        )
        self._write("/imu/data_raw", stamp, self._new("sensor_msgs/Imu", self._header(stamp, frame), *fields))

    def attitude(self, stamp: int, frame: str, map_from_sensor: Pose) -> None:
        quaternion = self._new("geometry_msgs/Quaternion", *map_from_sensor.xyzw)
        self._write(
            "/star_tracker/attitude",
            stamp,
            self._new("geometry_msgs/QuaternionStamped", self._header(stamp, frame), quaternion),
        )

    def odometry(self, stamp: int, odom_from_base: Pose) -> None:
        parts = (
            self._new("geometry_msgs/Point", *odom_from_base.position),
            self._new("geometry_msgs/Quaternion", *odom_from_base.xyzw),
        )
        pose = self._new("geometry_msgs/PoseWithCovariance", self._new("geometry_msgs/Pose", *parts), np.zeros(36))
        still = self._new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
        twist = self._new(
            "geometry_msgs/TwistWithCovariance", self._new("geometry_msgs/Twist", still, still), np.zeros(36)
        )
        self._write(
            "/odom", stamp, self._new("nav_msgs/Odometry", self._header(stamp, "odom"), "base_link", pose, twist)
        )

    def _new(self, name: str, *fields: Any) -> Any:
        return self._store.types[name.replace("/", "/msg/")](*fields)

    def _header(self, stamp: int, frame: str) -> Any:
        return self._new("std_msgs/Header", self._new("builtin_interfaces/Time", *divmod(stamp, NANOSECONDS)), frame)
