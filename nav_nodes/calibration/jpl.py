"""JPL's formats: CAHV, CAHVOR and CAHVORE models, and mrcal's .cameramodel."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from nav_nodes.calibration.model import CameraModel, assignments, intrinsic_matrix, lens_from, matrix, rigid
from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose, rotation_matrix

RECORD_KEY = "camera_model_component_list"


def read_mrcal(text: str) -> CameraModel:
    # What follows the model is the solver's whole input, which may be megabytes.
    document = ast.literal_eval(re.sub(r"(['\"])optimization_inputs\1\s*:\s*b(['\"]).*?\2\s*,?", "", text).strip())
    model, intrinsics = str(document["lensmodel"]), matrix(document["intrinsics"], -1)
    if not re.fullmatch(r"LENSMODEL_(PINHOLE|OPENCV(4|5|8|12))", model):
        raise InputError(f"lens model {model!r} is not supported; fit LENSMODEL_OPENCV8 with mrcal-convert-lensmodel")
    step = matrix(document["rt_cam_ref" if "rt_cam_ref" in document else "extrinsics"], 6)
    lens = lens_from(document["imagersize"], intrinsic_matrix(*intrinsics[:4]), "plumb_bob", intrinsics[4:])
    return CameraModel(lens, reference_from_camera=Pose(rotation_matrix(step[:3]), step[3:]).inverse())


def read_cahvor(text: str) -> CameraModel:
    return _from_vectors(assignments(text))


def read_raw_image_record(record: Mapping[str, Any]) -> CameraModel:
    """An image's entry in NASA's archive of raw Mars images, flat or with its `camera` and `extended` parts."""
    record = {**record, **record.get("camera", {}), **record.get("extended", {})}
    kind, parts = str(record["camera_model_type"]), re.sub(r"[()]", "", record[RECORD_KEY] or "").split(";")
    if kind not in ("CAHV", "CAHVOR", "CAHVORE") or len(parts) < len(kind):
        raise InputError(f"its camera model, of type {kind!r}, is missing or cut short")
    fields = dict(zip(kind, parts, strict=False)) | {"Model": kind + ",".join(parts[len(kind) :])}
    return _from_vectors(fields | {"Dimensions": re.sub(r"[(),]", " ", record["dimension"])})


def _linearity(model: str) -> float:
    """CAHVORE's linearity: 1 for type 1 (perspective), 0 for type 2 (fisheye), and as stated for type 3."""
    found = re.search(r"CAHVORE\s*([123])(?:\.0*)?(?:\s*,\s*([-+.\deE]+))?", model)
    if not found or (found[1] == "3" and not found[2]):
        raise InputError("a CAHVORE model needs its type, as in Model = CAHVORE2, or CAHVORE3,0.37")
    return {"1": 1.0, "2": 0.0}[found[1]] if found[1] != "3" else float(found[2])


def _from_vectors(fields: Mapping[str, str]) -> CameraModel:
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
        if "E" in fields or "CAHVORE" in fields.get("Model", ""):
            model, coefficients = "cahvore", np.append(coefficients, _linearity(fields.get("Model", "")))
    size = fields.get("Dimensions", "1 1").split()[:2]
    return CameraModel(
        lens_from(size, intrinsics, model, coefficients), "Dimensions" in fields, "rig", rigid(rotation, centre)
    )
