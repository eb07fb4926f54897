"""What a site file says of the vehicle's sensors, in place of camera_info and /tf_static."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nav_nodes.calibration.model import CameraModel
from nav_nodes.calibration.reading import read_cameras, read_extrinsics, read_imu
from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens
from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.missions.sources import CameraSource
from nav_nodes.missions.table import SENSED, Topic
from nav_nodes.runtime.remapping import sources_of
from nav_nodes.sensors.measurements import Calibration, RawImage

_LONGEST_BASELINE = 10.0  # m
_PAIRS = ({"left": "left", "right": "right"}, {"left": "cam0", "right": "cam1"})


class Installation:
    def __init__(self, sources: Mapping[str, Any], base: str, prefix: str = "") -> None:
        self._sources, self._base, self._prefix = sources, base, prefix
        files = {name: source for name, source in sources.items() if getattr(source, "calibration", None)}
        self._imu = read_imu(files.pop("imu").calibration) if "imu" in files else None
        self._chosen = {name: _chosen_camera(name, source) for name, source in files.items()}
        self.cameras = {name: camera for name, (_, camera) in self._chosen.items()}
        self.mounts = self._mounts()
        """`base_from_sensor`, by sensor."""
        self._rig = self._stereo_rig()

    @staticmethod
    def of(parameters: Any) -> "Installation":
        return Installation(sources_of(parameters.sensors), parameters.frames.base_frame, parameters.frames.prefix)

    def frame_of(self, sensor: str) -> str:
        return f"{self._prefix}site_{sensor}"

    @property
    def transforms(self) -> list[StaticTransform]:
        return [StaticTransform(self._base, self.frame_of(name), pose) for name, pose in self.mounts.items()]

    @property
    def site_values(self) -> dict[str, Any]:
        """Site keys that the calibration files give. Estimates keep the cameras' stamps, so a shift moves the IMU's."""
        values: dict[str, Any] = {f"sensors.{name}.entry": entry for name, (entry, _) in self._chosen.items()}
        values |= {f"imu.{name}": value for name, value in self._imu.noises.items()} if self._imu else {}
        if "imu" in self._sources and (shift := next((camera.time_shift for camera in self.cameras.values()), 0)):
            values["imu.time_offset"] = -shift
        return values

    def described(self, topic: Topic, value: Any) -> list[Any]:
        """The values to pass on for one that a sensor sent, with the site file's mount and calibration applied.

        A calibration file replaces camera_info, so that is dropped and each image is preceded by the file's.
        """
        if topic.kind not in (*SENSED, Calibration):
            return [value]
        name, camera = topic.sensor, self.cameras.get(topic.sensor)
        if name in self.mounts:
            value = replace(value, frame_id=self.frame_of(name))
        if isinstance(value, Calibration):
            return [] if camera else [self._for_delivered_images(name, value)]
        if camera and isinstance(value, RawImage) and value.pixels is not None:
            try:
                lens = camera.lens_for(value.pixels.shape[1], value.pixels.shape[0])
            except InputError as error:
                return [replace(value, pixels=None, problem=str(error))]
            calibration = Calibration(value.stamp, value.frame_id, lens, self._rig.get(name), camera.rectified)
            return [self._for_delivered_images(name, calibration), value]
        return [value]

    def _for_delivered_images(self, name: str, calibration: Calibration) -> Calibration:
        """If the driver rectifies the images, they follow the rectified pinhole model and not the raw lens."""
        if not self._sources[name].is_rectified:
            return calibration
        rig = calibration.rig_from_camera and Pose(np.eye(3), calibration.rig_from_camera.position)
        return replace(calibration, lens=Lens(calibration.rectified or calibration.lens.pinhole), rig_from_camera=rig)

    def _mounts(self) -> dict[str, Pose]:
        mounts = {name: pose for name, source in self._sources.items() if (pose := source.base_from_sensor)}
        if self._imu and self._imu.body_from_imu and self._sources["imu"].mount != "tf":
            mounts.setdefault("imu", self._imu.body_from_imu)
        for name, camera in self.cameras.items():
            choice, pose = self._sources[name].mount, camera.reference_from_camera
            if choice == "file" and pose is None:
                raise InputError(f"sensors.{name}.mount is file, but its calibration does not place the camera")
            if name in mounts or pose is None or choice == "tf" or (choice == "auto" and camera.reference == "rig"):
                continue
            if camera.reference == "imu" and "imu" in self._sources:  # an IMU with no mount is base_link
                pose = mounts.setdefault("imu", Pose.identity()) @ pose
            mounts[name] = pose
        return mounts

    def _stereo_rig(self) -> dict[str, Pose]:
        """Each camera's pose as camera_info would give it: in a frame at the left camera, with x along the baseline."""
        left, right = (self.cameras.get(side) for side in ("left", "right"))
        if not left or not right:
            return {}
        if self._sources["right"].extrinsics:
            left_from_right = read_extrinsics(self._sources["right"].extrinsics)
        elif left.reference_from_camera and right.reference_from_camera:
            left_from_right = left.reference_from_camera.inverse() @ right.reference_from_camera
        else:
            return {}
        baseline = np.linalg.norm(left_from_right.position)
        if baseline > _LONGEST_BASELINE:
            raise InputError(
                f"the calibration's stereo baseline is {baseline:.4g} m; if that is millimetres, convert it"
            )
        if left_from_right.position[0] <= 0:  # the stereo stage refuses this, with advice
            return {"left": Pose.identity(), "right": left_from_right}
        axis = np.cross(left_from_right.position / baseline, [1, 0, 0])
        rig_from_left = Pose(rotation_matrix(axis / np.sinc(np.arcsin(np.linalg.norm(axis)) / np.pi)), np.zeros(3))
        return {"left": rig_from_left, "right": rig_from_left @ left_from_right}


def _chosen_camera(name: str, source: CameraSource) -> tuple[str, CameraModel]:
    assert source.calibration
    cameras, topic = read_cameras(source.calibration), source.topic.removesuffix("/compressed").strip("/")
    entries = (
        [source.entry] * bool(source.entry)
        or [
            entry
            for entry, camera in cameras.items()
            if len(cameras) == 1 or (topic and camera.topic.strip("/") == topic)
        ]
        or [pair[name] for pair in _PAIRS if name in pair and set(pair.values()) == set(cameras)]
    )
    if len(entries) != 1 or entries[0] not in cameras:
        choice = (
            f"set sensors.{name}.entry to one of {', '.join(cameras)}"
            if any(cameras)
            else f"leave sensors.{name}.entry out"
        )
        raise InputError(f"{source.calibration} describes {len(cameras)} camera{'s' * (len(cameras) > 1)}; {choice}")
    return entries[0], cameras[entries[0]]
