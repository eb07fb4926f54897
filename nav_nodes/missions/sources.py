"""The site's `sensors` section: each sensor's topic, and what the vehicle does not publish about it."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.calibration import ErrorPrior
from nav_nodes.parameters import Vector3, Vector4, parameter

OFF = "none"
_KIND_HELP = "what it is, which a standard name implies"
_MOUNT_HELP = "how far it may be turned from its stated mount, per axis"


def mount_priors(sensor: str, sigma_deg: float) -> list[ErrorPrior]:
    key = f"sensors.{sensor}.mount_sigma_deg"
    return [ErrorPrior(f"{sensor}_mount_{axis}", math.radians(sigma_deg), key) for axis in "xyz"]


@dataclass(frozen=True)
class Source:
    topic: str = parameter("", help=f"if it has another name than the standard one; {OFF} leaves it out")
    position: Vector3 | None = parameter(None, help="in base_link, with orientation_xyzw", unit="m", low=-1e3, high=1e3)
    orientation_xyzw: Vector4 | None = parameter(None, help="of its frame in base_link; this replaces /tf_static")
    kind: str = parameter("", help=_KIND_HELP)
    rate: float | None = parameter(
        None, help="for the simulator, if it is an added sensor", unit="Hz", low=1e-6, high=1e4
    )

    def __post_init__(self) -> None:
        if self.position and not self.orientation_xyzw:
            raise InputError("a sensor's position needs its orientation_xyzw too")
        self.base_from_sensor  # noqa: B018

    @property
    def base_from_sensor(self) -> Pose | None:
        return Pose.from_xyzw(self.position or (0, 0, 0), self.orientation_xyzw) if self.orientation_xyzw else None


@dataclass(frozen=True)
class CalibratedSource(Source):
    calibration: Path | None = parameter(None, help="a calibration file; a camera's replaces camera_info")
    mount: Literal["auto", "file", "tf"] = parameter(
        "auto", help="whether that file or /tf_static places it; auto takes a Kalibr or EuRoC file's word"
    )


@dataclass(frozen=True)
class CameraSource(CalibratedSource):
    mask: Path | None = parameter(None, help="an image, laid over the raw frames, whose black pixels are never used")
    entry: str = parameter("", help="which camera of that file, such as cam0")
    info_topic: str = parameter("", help="if its camera_info is not beside its images")
    images: Literal["auto", "raw", "rectified"] = parameter(
        "auto", help="auto is rectified for a topic named image_rect"
    )
    cropped: bool = parameter(False, help="its images are cut from larger ones, so their centre is not the lens's")
    mount_sigma_deg: float = parameter(0.1, help=_MOUNT_HELP, unit="deg", low=0, high=10)
    focal_sigma_fraction: float = parameter(
        0.004, help="how wrong its focal length may be, as a share of it", low=0, high=0.1
    )
    readout_time: float = parameter(
        0.0, help="of a rolling shutter, from the first row to the last; 0 for a global one", unit="s", low=-10, high=10
    )
    readout_time_sigma: float = parameter(
        0.025, help="how wrong that may be; 0 for a shutter that is known to be global", unit="s", low=0, high=10
    )

    def error_priors(self, sensor: str) -> list[ErrorPrior]:
        key = f"sensors.{sensor}."
        return [
            *mount_priors(sensor, self.mount_sigma_deg),
            ErrorPrior(f"{sensor}_focal_error", self.focal_sigma_fraction, key + "focal_sigma_fraction"),
            ErrorPrior(
                f"{sensor}_readout_time", self.readout_time_sigma, key + "readout_time_sigma", self.readout_time
            ),
        ]

    @property
    def is_rectified(self) -> bool:
        is_named_so = re.search(r"(\b|_)rect(ified)?(\b|_)", self.topic) and not self.calibration
        return self.images == "rectified" or (self.images == "auto" and bool(is_named_so))


@dataclass(frozen=True)
class DirectionalSource(Source):
    mount_sigma_deg: float = parameter(0.1, help=_MOUNT_HELP, unit="deg", low=0, high=10)


@dataclass(frozen=True)
class RightCameraSource(CameraSource):
    extrinsics: Path | None = parameter(None, help="OpenCV's R and T, if they are in a file of their own")


@dataclass(frozen=True)
class PartnerSource(CameraSource):
    """The second camera of a stereo pair. Its mount's and focal length's sigmas are relative to the first."""

    partner: str = parameter("", help="the camera whose tracks it also sees")
    baseline_sigma_fraction: float = parameter(
        0.005, help="how wrong the distance between the two may be, as a share of it", low=0, high=0.2
    )
    centre_sigma: float = parameter(
        1.0, help="how wrong its principal point may be, relative to the first camera's", unit="px", low=0, high=20
    )

    def error_priors(self, sensor: str) -> list[ErrorPrior]:
        *relative, _ = super().error_priors(sensor)  # its readout time is taken to be the first camera's
        key = f"sensors.{sensor}."
        return [
            *relative,
            ErrorPrior(f"{sensor}_baseline_scale_error", self.baseline_sigma_fraction, key + "baseline_sigma_fraction"),
            *(ErrorPrior(f"{sensor}_centre_{axis}", self.centre_sigma, key + "centre_sigma") for axis in "xy"),
        ]


@dataclass(frozen=True)
class RightPartnerSource(PartnerSource, RightCameraSource):
    pass
