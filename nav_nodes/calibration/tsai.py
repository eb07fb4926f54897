"""The pinhole cameras of the Ames Stereo Pipeline, in .tsai files with a version line or without."""

import re

import numpy as np

from nav_nodes.calibration.model import CameraModel, assignments, intrinsic_matrix, lens_from, matrix, rigid
from nav_nodes.errors import InputError

_AXES = "u_direction", "v_direction", "w_direction"
_MODELS = ("PINHOLE", "TSAI", "NULL")


def is_tsai(text: str) -> bool:
    return bool(re.search(r"^[ \t]*fu[ \t]*=", text, re.MULTILINE))


def read_tsai(text: str) -> CameraModel:
    """The file has no image size. Its lengths in the image are in units of `pitch`, and R turns the camera's axes
    into those of the frame that C is in."""
    fields = assignments(text)
    for model in re.findall(r"^[ \t]*([A-Za-z]\w*)[ \t]*$", text, re.MULTILINE):
        if model not in _MODELS and not model.startswith("VERSION_"):
            raise InputError(f"lens model {model!r} is not supported; make it TSAI with convert_pinhole_model")
    intrinsics = matrix([fields[name] for name in ("fu", "fv", "cu", "cv")], 4) / float(fields.get("pitch", 1))
    coefficients = matrix([fields.get(name, 0) for name in ("k1", "k2", "p1", "p2", "k3")], 5)
    axes = np.column_stack([matrix(fields[name], 3) for name in _AXES]) if _AXES[0] in fields else np.eye(3)
    pose = rigid(matrix(fields["R"], 3, 3) @ axes, matrix(fields["C"], 3))
    return CameraModel(lens_from((1, 1), intrinsic_matrix(*intrinsics), "plumb_bob", coefficients), False, "rig", pose)
