"""The wheels against the cameras: where they slip, and how far each may be trusted."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.models.motion.dead_reckoning import CAMERAS, WHEELS, DeadReckoning, X, Y
from nav_nodes.navigation.outputs import WheelSlip

# Lengths are for a rover of scale 1, and are multiplied by the rig's scale.
_STRETCH = 0.5  # m by either sensor, over which they are compared
_LEAST_SIGMA = 0.005  # m
_ROUGHNESS = 0.01  # of the distance; wheels on any real ground vary this much from one stretch to the next
_GATE = 13.8  # chi-square of two degrees of freedom
_TELLING = 0.1  # of the distance; a stretch with a greater sigma proves nothing by agreeing
_AGREEMENTS = 3


class SlipDetector:
    """Slip looks just like a wrong baseline or wheel radius, so it is taken for slip only once the two have agreed."""

    def __init__(self, reckoning: DeadReckoning, noise_fraction: float) -> None:
        self._reckoning, self._noise_fraction = reckoning, noise_fraction
        self._steps = np.zeros((2, 3))
        """By the wheels and by the cameras, since the last comparison."""
        self._start_sigma: float | None = None
        self._agreements, self._widened, self._disputed, self._unchecked = 0, 0.0, 0.0, 0.0
        self.last: WheelSlip | None = None

    @property
    def is_slipping(self) -> bool:
        return bool(self.last and self.last.is_slipping)

    @property
    def problem(self) -> str:
        if self.last and self.is_slipping and self._agreements < _AGREEMENTS:
            return (
                f"the wheels give {self.last.wheel_distance:.3g} m and the cameras {self.last.visual_distance:.3g} m, "
                f"{self.last.slip_ratio:.0%} apart; it cannot tell slip from an error in the odometry's units, "
                "the stereo baseline or the cameras' mount"
            )
        return "the wheels were slipping, and no camera checks them" if self.is_slipping and self._unchecked else ""

    def compare(self, stamp: int, steps: np.ndarray, sigmas: tuple[float, float], scale: float) -> WheelSlip | None:
        """`steps` are the wheels' and the cameras' in the map's axes. `sigmas` are of the wheels' two readings."""
        self._steps, self._unchecked = self._steps + steps, 0.0
        self._start_sigma = sigmas[0] if self._start_sigma is None else self._start_sigma
        by_wheels, by_cameras = self._steps
        lengths = np.linalg.norm(self._steps, axis=1)
        if (length := float(lengths.max())) < _STRETCH * scale:
            return None
        shares = length * self._noise_fraction, length * _ROUGHNESS
        sigma = float(np.linalg.norm([*shares, self._start_sigma, sigmas[1], _LEAST_SIGMA * scale]))
        is_slipping = self._reckoning.compare_wheels(by_wheels, by_cameras, sigma, _GATE) >= _GATE
        gap = float(np.linalg.norm((by_wheels - by_cameras)[:2]))
        if not is_slipping:
            self._agreements += sigma < _TELLING * length
            self._widen_the_cameras()
        elif self._agreements < _AGREEMENTS:
            self._dispute(gap)
        self.last = WheelSlip(stamp, float(lengths[0]), float(lengths[1]), gap / length, is_slipping)
        self._steps, self._start_sigma = np.zeros((2, 3)), None
        return self.last

    def drove_unchecked(self, distance: float, scale: float) -> None:
        """By the wheels alone."""
        if not distance:
            return
        self._steps, self._start_sigma, self._unchecked = np.zeros((2, 3)), None, self._unchecked + distance
        if self.last and self.is_slipping:
            self._dispute(self.last.slip_ratio * distance)
        if self._unchecked > heuristics.SLIP_LENGTH * scale and self._agreements >= _AGREEMENTS:
            self.last, self._disputed = None, 0.0

    def _dispute(self, gap: float) -> None:
        """Such errors add up, where noise would partly cancel."""
        before, self._disputed = self._disputed, self._disputed + heuristics.DISPUTED_STEP_SIGMA * gap
        self._reckoning.widen([X, Y], self._disputed**2 - before**2)

    def _widen_the_cameras(self) -> None:
        """What is learned as the wheels' error may be a wrong baseline or mount of the cameras."""
        variance = heuristics.WRONG_CAMERAS_WEIGHT * float(np.sum(self._reckoning.belief.mean[WHEELS[:2]] ** 2))
        if variance > self._widened:
            self._reckoning.widen(CAMERAS, variance - self._widened)
            self._widened = variance
