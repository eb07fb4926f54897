"""The gyroscope against the images' rotation, and the accelerometer against gravity."""

import itertools
from dataclasses import dataclass

import numpy as np

from nav_nodes.geometry.pose import angle_of, rotation_matrix
from nav_nodes.geometry.two_view import TwoViewFit
from nav_nodes.integrity.evidence import Evidence, ViewPair
from nav_nodes.integrity.finding import Finding
from nav_nodes.sensors.imu import STANDARD_GRAVITY

_COST_GATE = 25.0  # for the rise in a view pair's chi-square when the gyroscope's rotation is imposed
_TURN_SIGMA = (
    0.05  # as a share of the rotation, for a focal length, a mount or a gyroscope's scale that is a little off
)
_WIDEST_SIGMA = 0.05  # rad, or any picture would fit a reading that is far too large
_LEAST_PAIRS, _PAIRS_TRIED = 2, 3
_FORCE_SECONDS = 1.0
_NO_FORCE, _SAME_FORCE = 0.25, 1.4  # times gravity: below is no force, and within this factor is normal
_BRAKING_SECONDS = 10.0  # a vehicle that would stop sooner is more likely set up wrongly
_AXES = [
    np.diag(signs)[list(order)]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
]
_FORWARD_RIGHT_DOWN, _DEGREES = np.diag([1.0, -1.0, -1.0]), np.radians(1) * np.eye(3)
_AS_GIVEN = np.eye(3)
_TURN_MOUNT = "give the IMU's true axes on /tf_static or as sensors.imu.orientation_xyzw"


@dataclass(frozen=True)
class GyroTurn:
    """The rotation that the gyroscope measured between a pair of views."""

    pair: ViewPair
    angles: np.ndarray
    """The rates' integral, along the IMU's axes."""
    sigma: float
    """The angles' error from the gyroscope's bias and noise, and from the tracks' noise."""
    lag: float
    """The angles' error from the camera's time offset, in the gyroscope's units."""
    camera_from_imu: np.ndarray

    def fit(self, correction: np.ndarray = _AS_GIVEN) -> TwoViewFit:
        """Fits the views with this rotation as a prior. `correction` is applied to the gyroscope's readings first."""
        return self.pair.views.fit(*self._prior(correction))

    def excess_cost(self, correction: np.ndarray = _AS_GIVEN) -> float:
        """The chi-square that this prior adds. The unconstrained fits are tried too, in case of a local minimum."""
        (rotation, sigma), solutions = self._prior(correction), self.pair.solutions
        costs = [each.cost + (angle_of(rotation.T @ each.rotation) / sigma) ** 2 for each in solutions]
        return min(self.fit(correction).cost, *costs) - min(each.cost for each in solutions)

    def _prior(self, correction: np.ndarray) -> tuple[np.ndarray, float]:
        angles, lag = self.camera_from_imu @ correction @ self.angles, self.lag * np.abs(correction).max()
        sigma = np.hypot(self.sigma, min(np.hypot(_TURN_SIGMA * np.linalg.norm(angles), lag), _WIDEST_SIGMA))
        return rotation_matrix(angles), float(sigma)


def gyro_turns(evidence: Evidence) -> list[GyroTurn]:
    samples, site = evidence.samples, evidence.site
    if len(samples) < 2 or not (mount := evidence.mount(samples[0].frame_id)):
        return []
    times = np.array([evidence.seconds_in(sample.stamp) for sample in samples])
    rates, period = np.array([sample.values[:3] for sample in samples]), np.median(np.diff(times))
    steps = (rates[1:] + rates[:-1]) / 2 * np.diff(times)[:, None]
    angles, turns = np.vstack([np.zeros(3), steps.cumsum(axis=0)]), []
    for pair in evidence.pairs:
        ends = np.array([evidence.seconds_in(stamp) for stamp in pair.stamps])
        inside = times[(times > ends[0]) & (times < ends[1])]
        if np.diff([ends[0], *inside, ends[1]]).max() > 3 * period:
            continue
        rows = np.searchsorted(times, ends).clip(max=len(times) - 1)
        at_ends = angles[rows] + rates[rows] * (ends - times[rows])[:, None]
        lag = site.ekf.time_offset_sigma * float(np.linalg.norm(rates[rows[1]] - rates[rows[0]]))
        sigma = np.linalg.norm(
            [
                site.imu.bias_sigmas[0] * pair.seconds,
                site.imu.gyroscope_noise_density * pair.seconds**0.5,
                pair.views.sigma,
            ]
        )
        camera_from_imu = pair.base_from_camera.rotation.T @ mount.rotation
        turns.append(GyroTurn(pair, at_ends[1] - at_ends[0], float(sigma), lag, camera_from_imu))
    return turns


def check_gyroscope(evidence: Evidence) -> Finding | None:
    """Looks for wrong units or axes. The estimator detects the disagreement, and this only names its cause."""
    turns = gyro_turns(evidence)
    by_camera = {sensor: [turn for turn in turns if turn.pair.sensor == sensor] for sensor in evidence.cameras}
    against = {sensor: [turn for turn in own if turn.excess_cost() > _COST_GATE] for sensor, own in by_camera.items()}
    wrong = [sensor for sensor, own in against.items() if len(own) >= max(_LEAST_PAIRS, len(by_camera[sensor]) / 4)]
    tried = [turn for sensor in wrong for turn in (*against[sensor][:_PAIRS_TRIED], *by_camera[sensor][-_PAIRS_TRIED:])]
    if not wrong or (correction := _best_correction(tried)) is None:
        return None
    for other in (sensor for sensor, own in against.items() if not own):
        if (
            sum(turn.excess_cost(correction) > _COST_GATE for turn in by_camera[other][: 2 * _PAIRS_TRIED])
            >= _LEAST_PAIRS
        ):
            return Finding(
                f"the images of sensors.{wrong[0]} turn otherwise than the gyroscope and sensors.{other} say; check "
                f"that camera's mount on /tf_static or in sensors.{wrong[0]}.orientation_xyzw",
                False,
            )
    remedy = _remedy(evidence, correction, wrong)
    return Finding(f"the IMU's gyroscope disagrees with the images' rotation, {remedy}", False)


def _best_correction(turns: list[GyroTurn]) -> np.ndarray | None:
    """The change of units or axes that best fits every rotation, or None if a zero rate would fit better."""
    fitting = [each for each in (_DEGREES, *_AXES) if all(turn.excess_cost(each) < _COST_GATE for turn in turns)]
    costs = [sum(turn.excess_cost(each) for turn in turns) for each in (*fitting, np.zeros((3, 3)))]
    return [*fitting, None][int(np.argmin(costs))]


def _remedy(evidence: Evidence, correction: np.ndarray, cameras: list[str]) -> str:
    """The IMU is blamed only if a second camera or the accelerometer says so too."""
    if correction is _DEGREES:
        scale = evidence.site.imu.gyroscope_scale * np.radians(1)
        return f"as if it gave degrees a second; set imu.gyroscope_scale to {scale:.7f}"
    forces = first_forces(evidence)
    rights_gravity = forces is not None and forces[0] @ forces[1] < (correction @ forces[0]) @ forces[1] / 2
    names = ", ".join("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in correction)
    lead = f"but would agree with its axes taken as ({names})"
    if (correction == _FORWARD_RIGHT_DOWN).all():
        lead = "as if its axes were forward-right-down and not forward-left-up"
    if len(cameras) == 1 and not rights_gravity:
        return f"{lead}; it cannot tell whether the IMU's axes or the mount of sensors.{cameras[0]} is wrong"
    if np.linalg.det(correction) < 0:
        return f"{lead}, which is left-handed; correct the driver's signs or order"
    return f"{lead}; {_TURN_MOUNT}"


def first_forces(evidence: Evidence) -> tuple[np.ndarray, np.ndarray] | None:
    """The first second's mean specific force, and what a vehicle that does not accelerate would read."""
    if (
        not evidence.samples
        or not evidence.is_site_start
        or not (mount := evidence.mount(evidence.samples[0].frame_id))
    ):
        return None
    first = itertools.takewhile(lambda sample: evidence.seconds_in(sample.stamp) <= _FORCE_SECONDS, evidence.samples)
    if not (forces := [sample.values[3:] for sample in first]):
        return None
    start = evidence.site.initial.map_from_base @ mount
    return np.mean(forces, axis=0), evidence.site.body.surface_gravity * start.rotation[2]


def check_specific_force(evidence: Evidence) -> Finding | None:
    """The finding is never sure, since a vehicle may be falling or braking."""
    if (forces := first_forces(evidence)) is None or not forces[1].any():
        return None
    (force, gravity), imu = np.linalg.norm(forces, axis=1), evidence.site.imu
    lead, ratio = f"the IMU's accelerometer reads {force:.3g} where gravity is {gravity:.3g} m/s^2", force / gravity
    if _is_braking(evidence, forces[0] - forces[1]):
        return None
    cosine = forces[0] @ forces[1] / (force * gravity + 1e-300)
    angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    if 1 / _SAME_FORCE < STANDARD_GRAVITY * ratio < _SAME_FORCE and angle < 20:
        scale = imu.accelerometer_scale * STANDARD_GRAVITY
        text = f"{lead}; if it is in g, set imu.accelerometer_scale to {scale:g}, and otherwise check body.gravity"
    elif ratio < _NO_FORCE:
        text = (
            f"{lead}; if its driver takes gravity out, give the raw specific force as sensors.imu.topic, "
            "and otherwise check body.gravity"
        )
    elif not 1 / _SAME_FORCE < ratio < _SAME_FORCE:
        text = f"{lead}; check body.gravity and imu.accelerometer_scale"
    elif angle > 45:
        text = (
            f"the IMU's accelerometer points {angle:.0f} degrees from the up of initial.orientation_xyzw; if that "
            f"quaternion is right, with w last, the IMU may be forward-right-down or of the other sign: {_TURN_MOUNT}"
        )
    else:
        return None
    return Finding(text, False)


def _is_braking(evidence: Evidence, acceleration: np.ndarray) -> bool:
    """Whether that acceleration, along the IMU's axes, slows a fast descent."""
    initial, mount = evidence.site.initial, evidence.mount(evidence.samples[0].frame_id)
    assert mount
    upwards = (initial.map_from_base @ mount).rotation[2] @ acceleration
    return bool(upwards > 0 and -initial.velocity[2] > _BRAKING_SECONDS * np.linalg.norm(acceleration))
