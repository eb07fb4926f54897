"""The travel that the images show, against the start's velocity, the odometry and the ranges."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import rotation_matrix
from nav_nodes.geometry.two_view import TwoViewFit
from nav_nodes.integrity.checks.inertial import first_forces, gyro_turns
from nav_nodes.integrity.evidence import Evidence, ViewPair
from nav_nodes.integrity.finding import Finding

_UNITS = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001, "kilometres": 1000.0}
_SAME_LENGTH = 1.4  # the factor within which these rough lengths agree
_SAME_DIRECTION = np.radians(35)
_LEAST_PARALLAX = 3.0  # sigmas of a ray
_CLEAR_TRAVEL = 6.0  # sigmas of the stated travel
_NEAR_THE_BEAM = 5  # tracks
_FIRST_PAIRS = 3  # for which the start's velocity is taken to hold
_TURN_GATE = 12.0  # chi-square; a wrong turn would pass for a wrong travel
_SURE_PAIRS = 12
_STEADY = 0.15  # the share by which the velocity may have changed
_LEAST_TURN_SIGMA = 1e-4  # rad
_STILL = np.zeros(3)


@dataclass(frozen=True)
class _Travel:
    pair: ViewPair
    seen: TwoViewFit
    stated: np.ndarray
    """Along the camera's axes."""
    source: str


def _travels(evidence: Evidence, spin: np.ndarray) -> list[_Travel]:
    """The view pairs that have clear parallax, a stated translation, and a rotation from another sensor.

    Two views alone can hardly separate rotation from translation.
    """
    site, travels = evidence.site, []
    by_gyroscope = {id(turn.pair): turn for turn in gyro_turns(evidence)}
    for number, pair in enumerate(evidence.pairs):
        mount, step = pair.base_from_camera, evidence.odometry_step(*pair.stamps)
        before, after = (evidence.attitude_at(stamp) for stamp in pair.stamps)
        back = rotation_matrix(-spin * pair.seconds)  # the images show the turn relative to the ground
        if turn := by_gyroscope.get(id(pair)):
            if turn.excess_cost() > _TURN_GATE:
                return []
            seen = turn.fit()
        elif before is not None and after is not None:
            sigma = max(2 * evidence.attitudes[0].sigma, _LEAST_TURN_SIGMA)
            seen = pair.views.fit(mount.rotation.T @ before.T @ back @ after @ mount.rotation, sigma)
        elif step:
            sigma = max(np.radians(site.odometry.rotation_sigma_deg), _LEAST_TURN_SIGMA)
            seen = pair.views.fit((mount.inverse() @ step @ mount).rotation, sigma)
        else:
            continue
        if np.median(pair.views.inverse_depths(seen)) < _LEAST_PARALLAX * pair.views.sigma:
            continue
        if step:
            travels.append(_Travel(pair, seen, (mount.inverse() @ step @ mount).position, "the odometry"))
        elif evidence.is_site_start and number < _FIRST_PAIRS and site.initial.pose_sigmas[5] < _SAME_DIRECTION / 3:
            velocity = np.array(site.initial.velocity) - np.cross(spin, site.initial.position)
            rotation = (site.initial.map_from_base.rotation if before is None else before) @ mount.rotation
            if np.linalg.norm(velocity) > _CLEAR_TRAVEL * site.initial.velocity_sigma:
                travels.append(_Travel(pair, seen, pair.seconds * velocity @ rotation, "initial.velocity"))
    return travels


def check_travel(evidence: Evidence, spin: np.ndarray = _STILL) -> Finding | None:
    """The finding is sure after many odometry steps, or if an IMU shows that the initial velocity still holds.

    `spin` is the ground's angular velocity about the map's origin, where the map is inertial.
    """
    if not (travels := _travels(evidence, spin)):
        return None
    source, is_sure = travels[0].source, len(travels) >= _SURE_PAIRS or _is_steady(evidence, travels)
    cosines = [each.seen.direction @ each.stated / (np.linalg.norm(each.stated) + 1e-300) for each in travels]
    if (angle := np.arccos(np.clip(np.median(cosines), -1, 1))) > _SAME_DIRECTION:
        start = "" if evidence.odometry or evidence.attitudes else ", initial.orientation_xyzw"
        return Finding(
            f"the images move {np.degrees(angle):.0f} degrees away from the direction of {source}; "
            f"it cannot tell whether that{start} or the camera's mount is wrong",
            is_sure,
        )
    ratios = list(filter(None, (_range_over_parallax(evidence, each) for each in travels)))
    if not ratios or 1 / _SAME_LENGTH < (ratio := float(np.median(ratios))) < _SAME_LENGTH:
        return None
    lead = f"the altimeter reads {ratio:.3g} times the distance that the images' parallax and {source} give"
    return Finding(f"{lead}; {unit_advice(evidence, ratio, source)}", is_sure)


def _is_steady(evidence: Evidence, travels: list[_Travel]) -> bool:
    if len(travels) < _FIRST_PAIRS or (forces := first_forces(evidence)) is None:
        return False
    change = np.linalg.norm(forces[0] - forces[1]) * evidence.seconds_in(travels[-1].pair.stamps[1])
    return bool(change < _STEADY * np.linalg.norm(evidence.site.initial.velocity))


def unit_advice(evidence: Evidence, ratio: float, other: str) -> str:
    """Suggests a wrong unit, for ranges that are `ratio` times what the source named `other` implies."""
    for factor, whose in ((ratio, "the altimeter"), (1 / ratio, other)):
        for name, metres in _UNITS.items():
            if 1 / _SAME_LENGTH < factor * metres < _SAME_LENGTH and whose == other:
                return f"{other} may be in {name}, or else altimeter.scale is wrong"
            if 1 / _SAME_LENGTH < factor * metres < _SAME_LENGTH:
                return f"if it gives {name}, set altimeter.scale to {evidence.site.altimeter.scale * metres:g}"
    return f"it cannot tell whether altimeter.scale or {other} is wrong"


def _range_over_parallax(evidence: Evidence, travel: _Travel) -> float | None:
    pair = travel.pair
    reading = min(evidence.ranges, key=lambda reading: abs(reading.stamp - pair.stamps[0]), default=None)
    if not reading or abs(evidence.seconds_in(reading.stamp) - evidence.seconds_in(pair.stamps[0])) > pair.seconds:
        return None
    if not (mount := evidence.mount(reading.frame_id)):
        return None
    hit = pair.base_from_camera.apply_inverse(mount.apply(np.array([reading.range, 0, 0])))
    nearest = np.argsort(-pair.views.first @ hit)[:_NEAR_THE_BEAM]
    parallax = float(np.median(pair.views.inverse_depths(travel.seen)[nearest]))
    return float(np.linalg.norm(hit) * parallax / (np.linalg.norm(travel.stated) + 1e-300)) if parallax > 0 else None
