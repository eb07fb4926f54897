"""A live estimator's checkpoint file: its navigation state and the monitor's verdict on it, as JSON."""

import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.blocks import Blocks
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import MOTION_BLOCKS, NavigationState
from nav_nodes.navigation.status import Status, Verdict

CHECKPOINT_FORMAT_VERSION = 2


def checkpoint_text(mission: str, frame: str, estimate: Estimate) -> str:
    state = estimate.state_in(frame)
    saved = {"format_version": CHECKPOINT_FORMAT_VERSION, "mission": mission, "frame": frame, "stamp": state.stamp}
    saved["boot"] = _boot()
    saved["status"] = estimate.status.value
    saved["reason"] = estimate.reason
    saved["verdict"] = asdict(estimate.verdict) if estimate.verdict else None
    saved["blocks"] = [[name, _numbers(block)] for name, block in state.mean.blocks.items()]
    saved["covariance"] = state.covariance.tolist()
    return json.dumps(saved | ({"map_from_odom": _numbers(estimate.odom[1])} if estimate.odom else {}))


def read_checkpoint(mission: str, text: bytes) -> Estimate:
    try:
        saved = json.loads(text)
        if saved["format_version"] not in (1, CHECKPOINT_FORMAT_VERSION) or saved["mission"] != mission:
            raise InputError(f"it has format version {saved['format_version']}, for the {saved['mission']} mission")
        odom = ("", _pose(saved["map_from_odom"])) if saved.get("map_from_odom") else None
        state = _version_1(saved) if saved["format_version"] == 1 else _version_2(saved)
        status = Status(saved.get("status", Status.DEGRADED))
        estimate = replace(Estimate.of(state, status, str(saved.get("reason", "")), odom), verdict=_verdict(saved))
        is_sound = estimate.is_sound and np.linalg.eigvalsh(state.covariance)[0] >= -1e-9 * state.covariance.max()
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"it is not a whole checkpoint ({error!r})") from None
    if not is_sound:
        raise InputError("its estimate is not finite and positive")
    return estimate


def _version_2(saved: Any) -> NavigationState:
    blocks = {name: np.array(values, float).ravel() for name, values in saved["blocks"]}
    if [(name, len(block)) for name, block in blocks.items()][:3] != list(zip(MOTION_BLOCKS, (7, 3, 3), strict=True)):
        raise ValueError(f"its first blocks must be {', '.join(MOTION_BLOCKS)}")
    if not np.isfinite(np.concatenate(list(blocks.values()))).all():
        raise ValueError("its blocks must be finite")
    mean = Blocks(**blocks | {"pose": _pose(blocks["pose"])})
    covariance = np.array(saved["covariance"], float).reshape(mean.size, mean.size)
    state = NavigationState(str(saved["frame"]), int(saved["stamp"]), mean, covariance)
    # Sensors have other biases each time that they are switched on, and the old ones would be wrong with confidence.
    return state if saved["boot"] and saved["boot"] == _boot() else state.only(*MOTION_BLOCKS)


def _version_1(saved: Any) -> NavigationState:
    """It names no frame, and has no correlation of pose and twist. Twice their covariances bound any correlation."""
    shapes = {"covariance": (6, 6), "twist": (6,), "twist_covariance": (6, 6)}
    covariance, twist, twist_covariance = (
        np.array(saved[name], float).reshape(shape) for name, shape in shapes.items()
    )
    stamp, pose = int(saved["stamp"]), _pose([*saved["position"], *saved["orientation_xyzw"]])
    state = Estimate(stamp, Status.DEGRADED, "", pose, covariance, twist, twist_covariance).state_in("")
    return replace(state, covariance=2 * state.covariance)


def _verdict(saved: Any) -> Verdict | None:
    if not (verdict := saved.get("verdict")):
        return None
    return Verdict(str(verdict["reason"]), bool(verdict["is_lost"]), int(verdict["probation"]))


def _boot() -> str:
    """Differs each time that the computer starts. It is empty on a system that does not say."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


def _numbers(block: Pose | np.ndarray) -> list[float]:
    return (np.append(block.position, block.xyzw) if isinstance(block, Pose) else block).tolist()


def _pose(numbers: Any) -> Pose:
    return Pose.from_xyzw(*np.split(np.reshape(numbers, 7), [3]))
