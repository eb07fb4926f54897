"""JPL's formats: CAHV and CAHVOR models, and mrcal's .cameramodel."""

import ast
import re

import numpy as np

from nav_nodes.calibration.model import CameraModel, centred, lens_from, matrix, rigid
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix


def read_mrcal(text: str) -> CameraModel:
    # What follows the model is the solver's whole input, which may be megabytes.
    document = ast.literal_eval(re.sub(r"(['\"])optimization_inputs\1\s*:\s*b(['\"]).*?\2\s*,?", "", text).strip())
    model, intrinsics = str(document["lensmodel"]), matrix(document["intrinsics"], -1)
    if not re.fullmatch(r"LENSMODEL_(PINHOLE|OPENCV(4|5|8|12))", model):
        raise InputError(f"lens model {model!r} is not supported; fit LENSMODEL_OPENCV8 with mrcal-convert-lensmodel")
    step = matrix(document["rt_cam_ref" if "rt_cam_ref" in document else "extrinsics"], 6)
    lens = lens_from(document["imagersize"], centred(*intrinsics[:4]), "plumb_bob", intrinsics[4:])
    return CameraModel(lens, reference_from_camera=Pose(rotation_matrix(step[:3]), step[3:]).inverse())


def read_cahvor(text: str) -> CameraModel:
    fields = dict(re.findall(r"^[ \t]*(\w+)[ \t]*=[ \t]*([^#\n]*)", text, re.MULTILINE))
    if "E" in fields or "CAHVORE" in fields.get("Model", ""):
        raise InputError("lens model 'CAHVORE' is not supported; fit CAHVOR or an equidistant model")
    centre, axis, horizontal, vertical = (matrix(fields[name].replace(",", " "), 3) for name in "CAHV")
    length = np.linalg.norm(axis)
    axis, horizontal, vertical = axis / length, horizontal / length, vertical / length
    # H and V need not be at right angles. With y along V, what is left of H is a skew.
    down = vertical - (vertical @ axis) * axis
    down /= np.linalg.norm(down)
    rotation = np.column_stack([np.cross(down, axis), down, axis])
    intrinsics = np.triu(np.array([horizontal, vertical, axis]) @ rotation)
    if not intrinsics[0, 0] > 0:
        raise InputError("H, V and A describe a mirrored image, which is not supported")
    model, coefficients = "plumb_bob", np.zeros(0)
    if written_by_mrcal := [
        value for key, value in fields.items() if re.fullmatch(r"(LENSMODEL|DISTORTION)_OPENCV\d+", key)
    ]:
        coefficients = matrix(written_by_mrcal[0], -1)
    elif "R" in fields or "CAHVOR" in fields.get("Model", ""):
        optical_axis, radial = (matrix(fields[name].replace(",", " "), 3) for name in "OR")
        model, coefficients = "cahvor", np.append(optical_axis @ rotation / np.linalg.norm(optical_axis), radial)
    size = fields.get("Dimensions", "1 1").split()[:2]
    return CameraModel(
        lens_from(size, intrinsics, model, coefficients), "Dimensions" in fields, "rig", rigid(rotation, centre)
    )
