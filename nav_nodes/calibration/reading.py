"""Detects a calibration file's format from its content, and reads it."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nav_nodes.calibration import kitti
from nav_nodes.calibration.jpl import RECORD_KEY, read_cahvor, read_mrcal, read_raw_image_record
from nav_nodes.calibration.keyed import keyed_cameras, stereo_extrinsics
from nav_nodes.calibration.model import CameraModel, homogeneous, matrix
from nav_nodes.calibration.tsai import is_tsai, read_tsai
from nav_nodes.errors import InputError
from nav_nodes.files.documents import parse_yaml
from nav_nodes.files.text import MEGABYTE, read_text
from nav_nodes.geometry.pose import Pose

_MOST_BYTES = 32 * MEGABYTE
_FORMATS = "ROS camera YAML, a Kalibr chain, EuRoC's, VINS's, KITTI's, OpenCV FileStorage, mrcal, CAHV(ORE) or .tsai"
_NOISES = [f"{sensor}_{kind}" for sensor in ("gyroscope", "accelerometer") for kind in ("noise_density", "random_walk")]


@dataclass(frozen=True)
class ImuModel:
    noises: dict[str, float]
    body_from_imu: Pose | None


def read_cameras(path: Path) -> dict[str, CameraModel]:
    """The file's cameras, by their names in it. In a format for a single camera, the name is ''."""
    with _reading(path) as text:
        if re.search(r"""['"]lensmodel['"]""", text):
            return {"": read_mrcal(text)}
        if re.search(r"^[ \t]*H[ \t]*=", text, re.MULTILINE):
            return {"": read_cahvor(text)}
        if RECORD_KEY in text:
            return {"": read_raw_image_record(json.loads(text))}
        if is_tsai(text):
            return {"": read_tsai(text)}
        if kitti.is_kitti(text):
            return kitti.read_kitti(text)
        if not (cameras := keyed_cameras(_mapping(text))):
            raise InputError(f"it describes no camera; give {_FORMATS}")
        return cameras


def read_extrinsics(path: Path) -> Pose:
    """`left_from_right`, from OpenCV's stereo calibration."""
    with _reading(path) as text:
        if (pose := stereo_extrinsics(_mapping(text))) is None:
            raise InputError("it needs the R and T of OpenCV's stereo calibration")
        return pose


def read_kitti_rig(cam_to_cam: Path, velo_to_cam: Path, imu_to_velo: Path) -> Pose:
    """`imu_from_rig`, which KITTI gives by way of its lidar."""
    with _reading(cam_to_cam) as text:
        rig_from_imu = kitti.rectification(kitti.read_entries(text))
    for path in (velo_to_cam, imu_to_velo):
        with _reading(path) as text:
            rig_from_imu = rig_from_imu @ kitti.transform(kitti.read_entries(text))
    return rig_from_imu.inverse()


def read_imu(path: Path) -> ImuModel:
    with _reading(path) as text:
        entry = (document := _mapping(text)).get("imu0", document)
        scales = [
            entry.get("Tw"),
            entry.get("Ta"),
            *(entry.get(name, {}).get("M") for name in ("gyroscopes", "accelerometers")),
        ]
        if any(each is not None and not np.allclose(matrix(each, 3, 3), np.eye(3)) for each in scales):
            raise InputError(
                "the IMU model 'scale-misalignment' is not supported; "
                "correct the samples in the driver, and remove those matrices"
            )
        mount = homogeneous(entry["T_BS"]) if "T_BS" in entry else None
        return ImuModel(
            {name: float(entry[name]) for name in _NOISES},
            homogeneous(entry["T_i_b"]).inverse() if "T_i_b" in entry else mount,
        )


@contextmanager
def _reading(path: Path) -> Iterator[str]:
    text = read_text(path, _MOST_BYTES)
    try:
        with np.errstate(all="raise", under="ignore"):
            yield text
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except KeyError as error:
        raise InputError(f"{path} has no {error}") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        IndexError,
        SyntaxError,
        ArithmeticError,
        RecursionError,
        MemoryError,
    ) as error:
        raise InputError(f"{path} cannot be read as a calibration: {error}") from None


def _mapping(text: str) -> Mapping[str, Any]:
    if text.lstrip().startswith("<"):
        if "<!ENTITY" in text:
            raise ValueError("XML entities are not supported")
        root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", text).strip())
        return {node.tag: (node.findtext("data") or node.text or "").strip('"\n ') for node in root}
    is_json = text.lstrip().startswith("{") and '"' in text
    document = json.loads(re.sub(r"(?m)^\s*//.*|(?<=\d)\.(?!\d)", "", text)) if is_json else parse_yaml(text)
    if not isinstance(document, dict):
        raise InputError(f"it is not {_FORMATS}")
    return document
