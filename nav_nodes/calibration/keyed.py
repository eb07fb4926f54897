"""The formats that are a mapping of keys: ROS camera YAML, OpenCV FileStorage, Kalibr, EuRoC and VINS."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nav_nodes.calibration.model import (
    CameraModel,
    homogeneous,
    intrinsic_matrix,
    lens_from,
    matrix,
    projection_mount,
    rigid,
)
from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix

_MATRIX, _DISTORTION = "(cameramatrix|intrinsicmatrix|intrinsics|k|m|mtx)", "(dist(ortion)?(coeffs|coefficients)?|d)"


def keyed_cameras(document: Mapping[str, Any]) -> dict[str, CameraModel]:
    if chain := {name: entry for name, entry in document.items() if re.fullmatch(r"cam\d+", str(name))}:
        return _kalibr(chain)
    if "T_BS" in document and "intrinsics" in document:
        lens = _pinhole_lens(document, document.get("distortion_coefficients", ()))
        return {"": CameraModel(lens, reference="body", reference_from_camera=homogeneous(document["T_BS"]))}
    if "projection_parameters" in document:
        return {"": _vins(document)}
    if _find(document, _MATRIX) is not None:
        return {"": _opencv(document, "", None)}
    for left, right in (("1", "2"), ("(l|left)", "(r|right)")):
        if _find(document, _MATRIX + right) is not None:
            return {
                "left": _opencv(document, left, Pose.identity()),
                "right": _opencv(document, right, stereo_extrinsics(document)),
            }
    return {}


def stereo_extrinsics(document: Mapping[str, Any]) -> Pose | None:
    """`left_from_right`, from the R and T of `cv2.stereoCalibrate`, which carry left points to the right."""
    turn, shift = _find(document, "r|rotation(matrix|vector)?"), _find(document, "t|translation(vector)?")
    if turn is None or shift is None:
        return None
    turn = matrix(turn, -1)
    return rigid(rotation_matrix(turn) if len(turn) == 3 else turn.reshape(3, 3), matrix(shift, 3)).inverse()


def _find(document: Mapping[str, Any], pattern: str) -> Any:
    return next(
        (v for key, v in document.items() if re.fullmatch(pattern, re.sub(r"[\W_]", "", str(key).lower()))), None
    )


def _opencv(document: Mapping[str, Any], suffix: str, rig_from_camera: Pose | None) -> CameraModel:
    """A camera of an OpenCV FileStorage file, or of a ROS camera YAML, which adds R and P to the same keys."""
    if (found := _find(document, _DISTORTION + suffix)) is None:
        raise InputError("it has no distortion_coefficients; give zeros for an ideal lens")
    coefficients, model = matrix(found, -1), _find(document, "distortionmodel")
    if model is None and (fisheye := _find(document, "fisheye(model)?")) is not None:
        model = "equidistant" if float(fisheye) else "plumb_bob"
    if model is None and len(coefficients) == 4 and coefficients.any():
        raise InputError(
            "four coefficients may be k1, k2, p1, p2 or a fisheye's k1 to k4; "
            "add distortion_model: plumb_bob or equidistant"
        )
    width, height, both = (
        _find(document, name) for name in ("(image)?width", "(image)?height", "imagesize|resolution")
    )
    size = (float(width), float(height)) if width and height else both and matrix(both, 2).tolist()
    lens = lens_from(size or (1, 1), matrix(_find(document, _MATRIX + suffix), 3, 3), model or "", coefficients)
    rectified = None
    if "projection_matrix" in document and (projection := matrix(document["projection_matrix"], 3, 4))[0, 0] > 0:
        rig_from_camera = projection_mount(matrix(document.get("rectification_matrix", np.eye(3)), 3, 3), projection)
        rectified = Pinhole(lens.pinhole.width, lens.pinhole.height, *projection[[0, 1, 0, 1], [0, 1, 2, 2]].tolist())
    return CameraModel(lens, bool(size), "rig", rig_from_camera, rectified)


def _pinhole_lens(entry: Mapping[str, Any], coefficients: Any) -> Any:
    if (model := entry.get("camera_model", "pinhole")) != "pinhole":
        raise InputError(f"camera model {model!r} is not supported; calibrate as pinhole-radtan or pinhole-equi")
    intrinsics = intrinsic_matrix(*matrix(entry["intrinsics"], 4))
    return lens_from(matrix(entry["resolution"], 2), intrinsics, str(entry["distortion_model"]), coefficients)


def _vins(document: Mapping[str, Any]) -> CameraModel:
    """A VINS camera file, in the format of the camodocal library."""
    model, given = str(document["model_type"]).upper(), document["projection_parameters"]
    if model == "PINHOLE":
        names, kind, terms = ("fx", "fy", "cx", "cy"), "plumb_bob", document["distortion_parameters"]
        coefficients = [*(terms[name] for name in ("k1", "k2", "p1", "p2")), 0]
    elif model == "KANNALA_BRANDT":
        names, kind, coefficients = ("mu", "mv", "u0", "v0"), "equidistant", [given[f"k{n}"] for n in range(2, 6)]
    else:
        raise InputError(f"camera model {model!r} is not supported; calibrate as PINHOLE or KANNALA_BRANDT")
    size, intrinsics = (document["image_width"], document["image_height"]), matrix([given[name] for name in names], 4)
    return CameraModel(lens_from(size, intrinsic_matrix(*intrinsics), kind, coefficients))


def _kalibr(chain: Mapping[str, Any]) -> dict[str, CameraModel]:
    cameras, first_from_camera = {}, Pose.identity()
    for name in sorted(chain, key=lambda name: int(name[3:])):
        entry = chain[name]
        if "T_cn_cnm1" in entry:
            first_from_camera = first_from_camera @ homogeneous(entry["T_cn_cnm1"]).inverse()
        on_imu = homogeneous(entry["T_cam_imu"]).inverse() if "T_cam_imu" in entry else None
        on_imu = homogeneous(entry["T_imu_cam"]) if "T_imu_cam" in entry else on_imu
        cameras[name] = CameraModel(
            _pinhole_lens(entry, entry.get("distortion_coeffs", ())),
            reference="imu" if on_imu else "rig",
            reference_from_camera=on_imu or first_from_camera,
            topic=str(entry.get("rostopic", "")),
            time_shift=float(entry.get("timeshift_cam_imu", 0)),
        )
    return cameras
