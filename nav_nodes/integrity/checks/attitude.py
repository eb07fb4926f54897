"""The star tracker against the start, and against the odometry's turns."""

import itertools
from collections.abc import Callable

import numpy as np

from nav_nodes.geometry.pose import Pose, angle_of, rotation_matrix
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.finding import Finding

_SIGMAS = 6.0
_START_TOLERANCE = np.radians(1.0)  # an initial attitude may be this far off without being reported
_READINGS_TRIED = 3  # the first may be an outlier
_EXTRAPOLATION_ERROR = 0.5  # as a share of a rotation that is extrapolated back from later readings
_TILT = 0.5  # rad, the most that the ground's slope may change
_MOST_TURNS, _LEAST_TURNS = 30, 2
_FLIP = np.diag([1.0, -1.0, -1.0])
_REVERSALS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (lambda turn: _FLIP @ turn @ _FLIP, np.transpose)
_ENU_FROM_NED = rotation_matrix(np.pi * np.sqrt([0.5, 0.5, 0]))


def _reordered(rotation: np.ndarray, shift: int) -> np.ndarray:
    return Pose.from_xyzw(np.zeros(3), np.roll(Pose(rotation, np.zeros(3)).xyzw, shift)).rotation


_CONVENTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "as if it gave the map in its own frame; change the sign of star_tracker.scale": np.transpose,
    "as if its quaternions had w first; make its driver put w last": lambda rotation: _reordered(rotation, -1),
    "as if that had w first; put w last there": lambda rotation: _reordered(rotation, 1),
    "as if it were north-east-down; make its driver give east-north-up": lambda turn: _ENU_FROM_NED @ turn @ _FLIP,
}


def check_attitude_at_start(evidence: Evidence) -> Finding | None:
    readings, initial = list(itertools.islice(evidence.attitudes, _READINGS_TRIED)), evidence.site.initial
    if not readings or not evidence.is_site_start or not (mount := evidence.mount(readings[0].frame_id)):
        return None
    start = initial.map_from_base.rotation @ mount.rotation
    tolerance = _START_TOLERANCE + _SIGMAS * np.hypot(initial.pose_sigmas[3:].max(), readings[0].sigma)
    gaps = [gap for row in range(len(readings)) if (gap := _gap_at_start(evidence, row, mount.rotation, start))]
    if not gaps or any(angle < tolerance + unseen for angle, unseen in gaps):
        return None
    lead = f"the star tracker is {np.degrees(gaps[0][0]):.0f} degrees from initial.orientation_xyzw"
    for cause, corrected in _CONVENTIONS.items():
        if angle_of(start.T @ corrected(readings[0].map_from_sensor)) < tolerance + gaps[0][1]:
            return Finding(f"{lead}, {cause}", True)
    hint = "; if its frame is inertial, set star_tracker.reference" * hasattr(evidence.site, "small_body")
    return Finding(f"{lead}; it cannot tell whether that start or the star tracker's mount is wrong{hint}", True)


def _gap_at_start(evidence: Evidence, row: int, mount: np.ndarray, start: np.ndarray) -> tuple[float, float] | None:
    """The angle between the initial attitude and one reading propagated back to it, and that propagation's error."""
    assert evidence.first_stamp is not None
    reading = evidence.attitudes[row]
    if reading.stamp == evidence.first_stamp:
        return angle_of(start.T @ reading.map_from_sensor), 0.0
    if step := evidence.odometry_step(evidence.first_stamp, reading.stamp):
        return angle_of(start.T @ reading.map_from_sensor @ mount.T @ step.rotation.T @ mount), _TILT * _is_level(step)
    if row + 1 >= len(evidence.attitudes):
        return None
    later = evidence.attitudes[row + 1]
    pose, ahead = (Pose(each.map_from_sensor, np.zeros(3)) for each in (reading, later))
    back = pose.step_to(ahead) * (evidence.first_stamp - reading.stamp) / (later.stamp - reading.stamp)
    return angle_of(start.T @ pose.moved(back).rotation), _EXTRAPOLATION_ERROR * float(np.linalg.norm(back))


def _is_level(step: Pose) -> bool:
    """Whether a step has exactly no roll or pitch, as from planar odometry, which misses changes of slope."""
    return bool(step.rotation[2, 2] > 1 - 1e-12 and step.position.any())


def check_attitude_against_odometry(evidence: Evidence) -> Finding | None:
    """Looks for odometry with reversed axes. The estimator detects the disagreement, and this only names its cause."""
    stamps = [reading.stamp for reading in evidence.attitudes]
    stamps = stamps[:: 1 + len(stamps) // _MOST_TURNS]
    turns = []
    for start, end in itertools.pairwise(stamps):
        before, after = evidence.attitude_at(start), evidence.attitude_at(end)
        if before is not None and after is not None and (step := evidence.odometry_step(start, end)):
            turns.append((before.T @ after, step.rotation))
    if len(turns) < _LEAST_TURNS:
        return None
    stated = sum(angle_of(seen.T @ driven) for seen, driven in turns) - _START_TOLERANCE * len(turns)
    if min(sum(angle_of(seen.T @ each(driven)) for seen, driven in turns) for each in _REVERSALS) >= stated / 2:
        return None
    return Finding(
        "the odometry turns the other way from the star tracker; its driver may give forward-right-down axes in "
        "place of forward-left-up, or the inverse of the vehicle's pose",
        False,
    )
