"""A live estimator's checkpoint file."""

import json

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.status import Status
from nav_nodes.runtime.recovery import is_sound

CHECKPOINT_FORMAT_VERSION = 1


def checkpoint_text(mission: str, estimate: Estimate) -> str:
    arrays = {"position": estimate.map_from_base.position, "orientation_xyzw": estimate.map_from_base.xyzw}
    arrays |= {name: getattr(estimate, name) for name in ("covariance", "twist", "twist_covariance")}
    if estimate.odom:
        arrays["map_from_odom"] = np.append(estimate.odom[1].position, estimate.odom[1].xyzw)
    head = {"format_version": CHECKPOINT_FORMAT_VERSION, "mission": mission, "stamp": estimate.stamp}
    return json.dumps(head | {name: array.tolist() for name, array in arrays.items()})


def read_checkpoint(mission: str, text: bytes) -> Estimate:
    try:
        saved = json.loads(text)
        if (saved["format_version"], saved["mission"]) != (CHECKPOINT_FORMAT_VERSION, mission):
            raise InputError(f"it has format version {saved['format_version']}, for the {saved['mission']} mission")
        shapes = {"covariance": (6, 6), "twist": (6,), "twist_covariance": (6, 6)}
        covariance, twist, spread = (np.array(saved[name], float).reshape(shape) for name, shape in shapes.items())
        pose = Pose.from_xyzw(np.reshape(saved["position"], 3), saved["orientation_xyzw"])
        odom = saved.get("map_from_odom") and (
            "",
            Pose.from_xyzw(*np.split(np.reshape(saved["map_from_odom"], 7), [3])),
        )
        estimate = Estimate(int(saved["stamp"]), Status.DEGRADED, "", pose, covariance, twist, spread, odom or None)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"it is not a whole checkpoint ({error!r})") from None
    if not is_sound(estimate):
        raise InputError("its estimate is not finite and positive")
    return estimate
