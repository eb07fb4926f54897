"""What the orbiter makes of frames that do not fit: a bad frame, a burn, or an orbit that must be found afresh."""

import numpy as np

from nav_nodes import heuristics
from nav_nodes.aids.camera.hypotheses import Attempt, Fit
from nav_nodes.filter.filter import Filter
from nav_nodes.filter.state import POSITION, VELOCITY
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.orbital import OrbitalMotion
from nav_nodes.navigation.state import greatest_sigma
from nav_nodes.stage import NANOSECONDS, Counters
from nav_nodes.vision.tracking import Tracks

LEAST_OBSERVATIONS = 4
_SETTLED = 2e-3  # of a grazing orbit's speed; until the velocity's sigma is less, linearisation would pass for a burn
_MOST_REFUSED = 0.12  # of its landmarks, in a frame that fits
_SURE_FRAMES = 6  # in a row; new landmarks can hide a burn in their depths for fewer


class BurnWatch:
    """A great burn puts the landmarks outside their gates. So does a bad frame, but not twice running.

    A small one shows only in the innovations of several frames, and the motion's `BurnDetector` finds it.
    """

    fault = ""

    def __init__(self, motion: OrbitalMotion, counters: Counters) -> None:
        self._motion, self._counters = motion, counters
        self.has_settled = False
        self._was_set_aside = False
        self._last_frame = self._last_fit = self._last_sure = -1
        """Stamps. The last is of the newest frame that ended a run of good ones."""
        self._good_frames = 0
        self._frames_since_burn = _SURE_FRAMES

    def fuse(self, ekf: Filter, tracks: Tracks, mount: Pose, attempt: Attempt) -> Fit | None:
        if not len(tracks.ids):
            self._good_frames = 0
            return Fit(tracks, mount)
        self._begin_frame(ekf)
        can_be_burn = self.has_settled and ekf.stamp > self._last_fit
        fit = attempt(tracks, mount, lambda count: 1 - _most_refused(count) if can_be_burn else 0.0)
        if fit is None and not self._was_set_aside:
            self._was_set_aside = True
            self._counters.refuse("frame_set_aside", "many landmarks were not where they should be")
            return None
        is_burn = is_unfollowed = False
        if fit is None:
            covariance = ekf.covariance.copy()
            self._motion.burns.allow(ekf, self._last_fit)
            fit = attempt(tracks, mount, lambda count: 1 - _most_refused(count) / 2)
            is_burn = fit is not None
            # Unless the frames before were sure, the burn may be older than the landmarks that it was fitted to.
            is_unfollowed = self._last_fit != self._last_sure
            if fit is None:
                ekf.covariance = covariance
                fit = attempt(tracks, mount, lambda _: 0.0)
                assert fit
                is_unfollowed = fit.used < fit.landmarks / 2
        self._fitted(ekf.stamp, fit)
        if is_burn or is_unfollowed:
            self._count_burn(ekf, is_unfollowed)
        if self._motion.burns.correct(ekf):
            self._count_burn(ekf, is_unfollowed=False)
        return fit if len(ekf.state.landmarks.ids) else Fit(tracks, mount)

    def _begin_frame(self, ekf: Filter) -> None:
        burns = self._motion.burns
        if self._last_frame < 0:
            self._last_frame = self._last_fit = self._last_sure = ekf.stamp
        self.has_settled |= greatest_sigma(self._motion.velocity_covariance(ekf)) < _SETTLED * burns.grazing_speed
        if self.has_settled and ekf.stamp > self._last_frame:
            burns.consider(ekf, self._last_frame)
        self._last_frame = ekf.stamp

    def _fitted(self, stamp: int, fit: Fit) -> None:
        self._good_frames = self._good_frames + 1 if fit.used >= LEAST_OBSERVATIONS else 0
        if not fit.landmarks:
            return
        self._last_fit = stamp
        self._was_set_aside = False
        self._frames_since_burn += 1
        if min(self._good_frames, self._frames_since_burn) >= _SURE_FRAMES:
            self._last_sure = stamp

    def _count_burn(self, ekf: Filter, is_unfollowed: bool) -> None:
        """A second one so soon means that the first was too great to put right."""
        is_second = self._frames_since_burn < _SURE_FRAMES
        self._counters.used["burns"] += not is_second
        self._frames_since_burn = 0
        if is_unfollowed or is_second:
            self._counters.refuse("orbit_contradicted", "the landmarks do not fit the orbit, as after a great burn")
            self._start_again(ekf)

    def _start_again(self, ekf: Filter) -> None:
        """With no landmarks, and as uncertain as a great burn since the last sure frame could have left it."""
        speed = heuristics.UNFOLLOWED_BURN_SIGMA * self._motion.burns.grazing_speed
        seconds = min((ekf.stamp - self._last_sure) / NANOSECONDS, 1 / self._motion.body.grazing_rate)
        ekf.remove_landmarks()
        ekf.add_process_noise(np.r_[POSITION, VELOCITY], np.repeat([speed * seconds, speed], 3) ** 2)
        self._motion.burns.forget()
        self.has_settled = False
        self._last_fit = self._last_sure = ekf.stamp
        self._good_frames = 0


def _most_refused(landmarks: int) -> float:
    """As a share. A lone landmark cannot tell a burn from a bad track."""
    return float(np.clip(LEAST_OBSERVATIONS / landmarks, _MOST_REFUSED, 0.5)) if landmarks > 1 else 1.0
