"""How fast the rover goes, as its odometry has shown. That bounds what it does unseen, and what is a jump."""

from collections import deque

import numpy as np

# Lengths and speeds are for a rover of scale 1, and are multiplied by the rig's scale.
_FIRST_SPEED = 0.1  # m/s, until the rover has moved
_MOVED = 1.0  # m driven, after which its speed is known
_TURNING_RADIUS = 1.0  # m
_USUAL_LIMIT = 10.0  # m/s
_LIMITS = 10.0, 300.0  # times the peak speed so far, between which the usual limit is kept
_LEAST_JUMP = 10.0  # m
_LONGEST_FIRST_STEP = 1000.0  # m
_MOST_JUMPS = 2  # messages in a row: a reset makes one jump and a corrupt message two, so more are real motion


class SpeedBounds:
    def __init__(self, max_speed: float | None) -> None:
        self._max_speed = max_speed
        self._distance = self._seconds = self._peak = 0.0
        self._recent: deque[np.ndarray] = deque(maxlen=5)
        self._sustained = np.zeros(2)
        """The greatest speed and turn rate that most of five messages in a row have shown."""
        self._jumps = 0

    def unseen_speed(self, scale: float) -> float:
        """The sigma of its speed while odometry is silent, which puts the fastest so far inside three sigma."""
        if self._distance <= _MOVED * scale or not self._seconds:
            return _FIRST_SPEED * scale
        return max(float(self._sustained[0]) / 3, self._distance / self._seconds)

    def unseen_turn_rate(self, scale: float) -> float:
        return max(float(self._sustained[1]) / 3, self.unseen_speed(scale) / (_TURNING_RADIUS * scale))

    def accepts(self, length: float, seconds: float, twist: np.ndarray | None, scale: float) -> bool:
        """False for a step that is the odometry being reset. A step that ends at a message has that one's `twist`."""
        is_jump = length > self._longest_step(seconds, scale)
        if twist is not None:
            self._jumps = self._jumps + 1 if is_jump else 0
        if is_jump and (self._max_speed is not None or self._jumps <= _MOST_JUMPS):
            return False
        self.learn(length, seconds, twist)
        return True

    def learn(self, length: float, seconds: float, twist: np.ndarray | None) -> None:
        self._distance, self._seconds = self._distance + length, self._seconds + seconds
        self._peak = max(self._peak, length / seconds if seconds else 0.0)
        if twist is not None:
            self._recent.append(np.linalg.norm(twist.reshape(2, 3), axis=1))
            if len(self._recent) == self._recent.maxlen:
                self._sustained = np.maximum(self._sustained, np.median(self._recent, axis=0))

    def _longest_step(self, seconds: float, scale: float) -> float:
        if self._max_speed is not None:
            return self._max_speed * seconds + _LEAST_JUMP * scale
        limit = _USUAL_LIMIT * scale
        if self._distance > _MOVED * scale:
            limit = min(max(limit, _LIMITS[0] * self._peak), _LIMITS[1] * self._peak)
        return limit * seconds + (_LEAST_JUMP if self._seconds else _LONGEST_FIRST_STEP) * scale
