"""Navigation from a Python program: readings in, rows out, with no ROS, no files written and no processes."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nav_nodes.errors import InputError
from nav_nodes.formats.bags.images import grey_of_array
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.sources import OFF
from nav_nodes.missions.table import END_OF_INPUT, SENSED, Topic
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.installation import Installation
from nav_nodes.sensors.driver import LAST_STAMP
from nav_nodes.sensors.measurements import AidReading, OdometryPose, RawAttitude, RawImage, RawImu, RawRange, RawReading
from nav_nodes.stage import EndOfInput


@dataclass(frozen=True, eq=False)
class Row:
    """The estimate for one frame, as a row of `states.csv` has it. Vectors are along the map's axes."""

    stamp: int
    status: str
    reason: str
    position: np.ndarray
    orientation_xyzw: np.ndarray
    velocity: np.ndarray
    covariance: np.ndarray
    """Of the position, 3 x 3."""
    rotation_covariance: np.ndarray

    @staticmethod
    def of(estimate: Estimate) -> "Row":
        pose, covariance = estimate.map_from_base, estimate.covariance
        return Row(
            estimate.stamp,
            estimate.status.value,
            estimate.reason,
            pose.position.copy(),
            np.array(pose.xyzw),
            estimate.velocity,
            covariance[:3, :3].copy(),
            covariance[3:, 3:].copy(),
        )


class _RowListener(list[Row]):
    def wants(self, topic: Topic) -> bool:
        return False

    def hear(self, topic: Topic, value: object) -> None:
        if type(value) is Estimate:
            self.append(Row.of(value))


class Navigator:
    """Give it readings in the order of their stamps, which are integer nanoseconds.

    Each call returns the rows that it completed. One that raises InputError has changed nothing.
    """

    def __init__(self, site: str | PathLike[str], settings: Mapping[str, Any] | None = None) -> None:
        """The site file's `sensors` must give each sensor's mount, and each camera's calibration."""
        self._site = load_site(Path(site), settings)
        self._installation = Installation.of(self._site.parameters)
        self._topics = {topic.sensor: topic for topic in self._site.mission.inputs if topic.kind in SENSED}
        self._graph = DirectGraph(self._site)
        self._is_finished = False

    def add_image(self, stamp: int, pixels: ArrayLike, sensor: str = "camera") -> list[Row]:
        """`pixels` are grey, or have OpenCV's blue, green and red. The caller may fill its buffer again."""
        return self._add(sensor, RawImage(_stamp(stamp), "", grey_of_array(np.asarray(pixels))))

    def add_imu(
        self, stamp: int, angular_velocity: ArrayLike, specific_force: ArrayLike, sensor: str = "imu"
    ) -> list[Row]:
        rate = _vector(angular_velocity, 3, "angular_velocity")
        force = _vector(specific_force, 3, "specific_force")
        return self._add(sensor, RawImu(_stamp(stamp), "", np.concatenate([rate, force])))

    def add_range(self, stamp: int, distance: float, sensor: str = "altimeter") -> list[Row]:
        """Along +x of the sensor. Infinity is no return, and NaN a failed reading."""
        return self._add(sensor, RawRange(_stamp(stamp), "", _vector([distance], 1, "distance").item(), 0.0, np.inf))

    def add_attitude(self, stamp: int, orientation_xyzw: ArrayLike, sensor: str = "star_tracker") -> list[Row]:
        """The sensor's own orientation."""
        return self._add(sensor, RawAttitude(_stamp(stamp), "", _vector(orientation_xyzw, 4, "orientation_xyzw")))

    def add_odometry(
        self, stamp: int, position: ArrayLike, orientation_xyzw: ArrayLike, sensor: str = "odom"
    ) -> list[Row]:
        """Dead reckoning of `base_link`, unless the site file gives the sensor a mount. Only its steps are used."""
        pose = Pose.from_xyzw(_vector(position, 3, "position"), _vector(orientation_xyzw, 4, "orientation_xyzw"))
        frames = self._site.parameters.frames
        return self._add(sensor, OdometryPose(_stamp(stamp), frames.base_frame, frames.odom_frame, pose))

    def add_sun_direction(self, stamp: int, direction: ArrayLike, sensor: str = "sun_sensor") -> list[Row]:
        """Towards the Sun, along the sensor's axes."""
        return self.add_reading(stamp, direction, sensor)

    def add_velocity(
        self, stamp: int, velocity: ArrayLike, covariance: ArrayLike | None = None, sensor: str = "doppler"
    ) -> list[Row]:
        """Over the ground, along the sensor's axes. With no covariance, `doppler.sigma` holds."""
        noise = np.zeros(9) if covariance is None else _vector(covariance, 9, "covariance")
        return self.add_reading(stamp, np.append(_vector(velocity, 3, "velocity"), noise), sensor)

    def add_reading(self, stamp: int, values: ArrayLike, sensor: str) -> list[Row]:
        """For an aid of your own: the numbers that its `read` would give."""
        aid = self._topic(sensor, AidReading).aid
        assert aid
        return self._add(sensor, AidReading(_stamp(stamp), "", _vector(values, aid.size, f"a reading of the {sensor}")))

    def finish(self) -> list[Row]:
        """The rows of the frames that were still waiting for other readings. No reading may follow."""
        if self._is_finished:
            return []
        self._is_finished = True
        return self._feed(END_OF_INPUT, EndOfInput())

    @property
    def stages(self) -> dict[str, dict[str, Any]]:
        """What each stage has used and refused so far, and its warnings, as in `summary.json`."""
        return {name: asdict(statistics) for name, statistics in self._graph.statistics.items()}

    def _add(self, sensor: str, reading: RawReading) -> list[Row]:
        if self._is_finished:
            raise InputError("this Navigator has finished; make a new one for another flight")
        topic = self._topic(sensor, type(reading))
        if topic.kind is RawImage and sensor not in self._installation.cameras:
            raise InputError(f"the {sensor} has no lens; give a calibration file as sensors.{sensor}.calibration")
        if sensor not in self._installation.mounts and not (topic.is_partner or topic.kind is OdometryPose):
            raise InputError(f"the {sensor} has no mount; set sensors.{sensor}.position and .orientation_xyzw")
        return self._feed(topic, reading)

    def _topic(self, sensor: str, kind: type) -> Topic:
        alike = [name for name, topic in self._topics.items() if topic.kind is kind]
        if sensor not in alike:
            choice = f"it has {', '.join(alike)}" if alike else "it has none"
            raise InputError(f"the {self._site.mission.name} mission has no sensor {sensor!r} of that kind; {choice}")
        if getattr(self._site.parameters.sensors, sensor).topic == OFF:
            raise InputError(f"sensors.{sensor}.topic is {OFF}, which leaves that sensor out")
        return self._topics[sensor]

    def _feed(self, topic: Topic, value: object) -> list[Row]:
        rows = _RowListener()
        self._graph.feed(topic, value, rows)
        return list(rows)


def _stamp(stamp: object) -> int:
    if not (isinstance(stamp, Integral) and 0 <= int(stamp) < LAST_STAMP):
        raise InputError(f"the stamp {stamp!r} must be a whole number of nanoseconds, from 0 to the year 2038")
    return int(stamp)


def _vector(values: ArrayLike, size: int, name: str) -> np.ndarray:
    try:
        return np.array(values, float).reshape(size)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {size} number{'s' * (size > 1)}") from None
