"""The integrity monitor, which can lower any estimator's status and inflate its covariance.

It allows `tracking` only while the sensors' innovations are consistent with the covariance, the estimated sensor
errors lie within their priors, and no cross-check has found a mistake in the set-up.

A row is the estimate for one camera frame, and a good row is one that is `tracking` with no sensor disputed. A
contradiction is a failed test that restarts the estimator. It stays in the status for a probation of good rows.
"""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nav_nodes.integrity import priors as prior_test
from nav_nodes.integrity.examiner import Examiner
from nav_nodes.integrity.innovations import InnovationWindow, Watch, is_outlier
from nav_nodes.navigation.calibration import ErrorPrior, ErrorPriors, with_priors
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.navigation.state import ATTITUDE, MOTION_BLOCKS, POSITION, VELOCITY, NavigationState
from nav_nodes.navigation.status import Status, Verdict, with_faults
from nav_nodes.stage import NANOSECONDS, RESTART, START, Innovation

_PROBATION, _LONGEST_PROBATION = 10, 640  # consecutive good rows; it doubles if a contradiction soon recurs
_CONFIRMATION = 20  # consecutive good rows that clear a cross-check's suspicion of the initial state
_LONG_CONFIRMATION = 200  # the same where the estimator was also contradicted at its start
_START_FALSE_ALARM = 1e-6  # the probability that a correct initial state is called wrong
_ROWS_SUSPECT = 20  # before a contradiction, over which the estimate may have been going wrong
_WIDEST_ATTITUDE = 0.3  # rad; a filter could not be linearised about a wider one
_RELEARNING = "a sensor's errors left their prior, and are being learned again"
_START_CONTRADICTED = (
    "the sensors contradict the site's start, and it cannot tell which is wrong; check initial.velocity, "
    "initial.orientation_xyzw, each sensor's mount and units, and the gravity in body.gravity or body.mu"
)


class IntegrityMonitor:
    def __init__(
        self, watches: Sequence[Watch], priors: ErrorPriors, walks: Mapping[str, np.ndarray], examiner: Examiner
    ) -> None:
        self.examiner, self._stated, self._priors, self._walks = examiner, priors, priors, walks
        self._windows = {watch.sensor: InnovationWindow(watch) for watch in watches}
        self._positions: deque[np.ndarray] = deque(maxlen=_ROWS_SUSPECT)
        self._first_stamp: int | None = None
        self._restarts = 0
        self._good_rows = self._probation = 0
        """The count of consecutive good rows, and the count that will clear the last contradiction."""
        self._good_rows_in_all = 0
        """All the good rows since that contradiction, consecutive or not."""
        self._is_confirmed = False
        """Whether there have ever been `_CONFIRMATION` consecutive good rows."""
        self._is_start_suspect = self._is_restarting = False
        self._contradiction = self._start_fault = self._calibration_fault = self._alarm = ""
        """Status reasons, each empty while it does not apply."""
        self._inherited: Verdict | None = None
        """The verdict on the estimate that the estimator resumed from, until its probation is over."""
        self._widened: set[str] = set()
        """The parameters whose priors have been widened."""
        self._shift = np.zeros(6)
        """The pose error that a wrong prior may be causing. Its outer product is added to the covariance."""
        self.restart: NavigationState | None = None
        """After a row that was contradicted, the state that the estimator must start again from."""

    @property
    def faults(self) -> list[str]:
        """The reasons to report now."""
        if lasting := self._lasting_fault:
            return [lasting]
        return [window.watch.dispute for window in self._windows.values() if self._is_reported(window)]

    @property
    def _lasting_fault(self) -> str:
        """A cross-check's finding is the most specific, so it hides the others."""
        findings, is_unconfirmed = self.examiner.findings, self._is_start_suspect or not self._is_confirmed
        if named := [finding.text for finding in findings if finding.is_sure or is_unconfirmed]:
            return named[0]
        inherited = self._inherited.reason if self._inherited else ""
        return self._start_fault or self._calibration_fault or self._contradiction or self._alarm or inherited

    @property
    def _is_lost(self) -> bool:
        return self._is_restarting or self._has_found_mistake or bool(self._inherited and self._inherited.is_lost)

    @property
    def _verdict(self) -> Verdict | None:
        if not (reason := self._lasting_fault):
            return None
        own = _LONG_CONFIRMATION if self.is_set_up_wrongly else max(self._probation, _PROBATION)
        return Verdict(reason, self._is_lost, max(own, self._inherited.probation if self._inherited else 0))

    @property
    def is_set_up_wrongly(self) -> bool:
        """Whether the estimate will never be `tracking` until the site file or a driver is mended."""
        return bool(self._start_fault) or self._has_found_mistake

    @property
    def _has_found_mistake(self) -> bool:
        return any(finding.is_sure or self._is_start_suspect for finding in self.examiner.findings)

    def inherit(self, verdict: Verdict) -> None:
        """Upholds the verdict on the estimate that the estimator resumes from."""
        self._inherited = verdict
        self._good_rows = 0

    def hear(self, innovations: Iterable[Innovation]) -> None:
        for innovation in innovations:
            if window := self._windows.get(innovation.sensor):
                window.add(innovation)
            elif innovation.sensor == RESTART:
                for window in self._windows.values():
                    window.close()
            elif innovation.sensor == START and is_outlier(innovation, _START_FALSE_ALARM):
                self._contradict("the sensors contradicted the state that the estimator started from")
                if self.examiner.is_site_start and not self._restarts:
                    self._start_fault, self._is_start_suspect = _START_CONTRADICTED, True

    def judge_row(self, estimate: Estimate, state: NavigationState) -> Estimate:
        """Runs the tests for one frame's estimate, whose full state is `state`, and returns it as `judged` does."""
        self._first_stamp = estimate.stamp if self._first_stamp is None else self._first_stamp
        self._positions.append(state.pose.position)
        self._is_restarting &= estimate.status in (Status.INITIALIZING, Status.LOST)
        self._count(estimate.status)
        seconds = abs(estimate.stamp - self._first_stamp) / NANOSECONDS
        departure = prior_test.worst_departure(state, self._priors, self._walks, seconds)
        self._shift = departure.shift(state)[:6] if departure else np.zeros(6)
        self._alarm = _describe(departure.prior, departure.measured) if departure and departure.is_alarming else ""
        disputed = [window for window in self._windows.values() if window.watch.is_vital and window.is_disputed]
        if departure and departure.sigmas > prior_test.GROSS:
            self._priors = prior_test.widened(self._priors, departure)
            self._widened.add(departure.prior.key)
            self._calibration_fault = _describe(departure.prior, departure.measured)
            self._request_restart(state, departure.sigmas**2, _RELEARNING, departure.shift(state))
        elif disputed:
            self._request_restart(state, disputed[0].variance_factor, disputed[0].watch.dispute, np.zeros(12))
        elif self._widened and not self._contradiction:
            farthest = prior_test.farthest_out(state, self._stated, self._widened)
            self._calibration_fault = _describe(*farthest) if farthest else ""
        if self.restart:
            estimate, self._shift = Estimate.of(self.restart, Status.LOST, "", estimate.odom), np.zeros(6)
        return self.judged(estimate)

    def judged(self, estimate: Estimate) -> Estimate:
        """The estimate with the monitor's status and covariance. It also serves predictions between frames."""
        if self._shift.any():
            estimate = _inflated(estimate, np.outer(self._shift, self._shift))
        return self.with_status(estimate)

    def with_status(self, estimate: Estimate) -> Estimate:
        """The estimate with the monitor's status, reason and verdict, and its own covariance."""
        if not (faults := self.faults):
            return estimate
        estimate = replace(estimate, verdict=self._verdict)
        if self._is_lost:
            return replace(estimate, status=Status.LOST, reason="; ".join(faults))
        # The estimator's own reason for a contradiction blames one sensor without evidence, so it is dropped.
        own = "" if estimate.status is Status.TRACKING or self._contradiction or self._start_fault else estimate.reason
        status, reason = with_faults(estimate.status, own, faults)
        return replace(estimate, status=status, reason=reason)

    def _is_reported(self, window: InnovationWindow) -> bool:
        """A single outlier is reported only if the sensor is vital, or has not yet agreed with the estimate."""
        is_proven = self._is_confirmed or window.has_agreed
        return window.is_disputed or (window.newest_is_outlier and (window.watch.is_vital or not is_proven))

    def _count(self, status: Status) -> None:
        if any(
            window.is_disputed or (window.newest_is_outlier and window.watch.is_vital)
            for window in self._windows.values()
        ):
            self._good_rows = 0
        elif status is Status.TRACKING:
            self._good_rows, self._good_rows_in_all = self._good_rows + 1, self._good_rows_in_all + 1
        self._is_start_suspect &= self._good_rows < _LONG_CONFIRMATION or bool(
            self._start_fault or self._calibration_fault
        )
        self._is_confirmed |= self._good_rows >= _CONFIRMATION
        self._contradiction = self._contradiction if self._good_rows < self._probation else ""
        if self._inherited and self._good_rows >= self._inherited.probation:
            self._inherited = None

    def _contradict(self, text: str) -> None:
        if self._good_rows_in_all or not self._contradiction:
            is_relapse = self._good_rows_in_all < _LONGEST_PROBATION
            self._probation = min(max(2 * self._probation * is_relapse, _PROBATION), _LONGEST_PROBATION)
            if self._is_start_suspect and not self._is_confirmed:  # a second contradiction before confirmation
                self._probation = max(self._probation, _LONG_CONFIRMATION)
        self._contradiction, self._good_rows, self._good_rows_in_all = text, 0, 0
        self._is_start_suspect |= not self._is_confirmed

    def _request_restart(self, state: NavigationState, factor: float, text: str, shift: np.ndarray) -> None:
        """Sets `restart` to the state with its covariance inflated by `factor`, and by the outer product of `shift`.

        The inflation stops where the sigmas equal the recent travel and the speed. The estimated sensor errors return
        to their priors, because they have absorbed part of the fault.
        """
        self._contradict(text)
        self._restarts += 1
        travel = float(np.linalg.norm(self._positions[-1] - self._positions[0]))
        state = state.only(*MOTION_BLOCKS)
        covariance = state.covariance + np.outer(shift[:12], shift[:12])
        for part, most in (
            (POSITION, travel),
            (ATTITUDE, _WIDEST_ATTITUDE),
            (VELOCITY, np.linalg.norm(state.velocity)),
        ):
            # Cross-covariances are not inflated, or a later correction of the velocity would move the position too.
            covariance[part, part] *= np.clip(most / (state.sigma(part) + 1e-300), 1, np.sqrt(factor)) ** 2
        self.restart, self._is_restarting = with_priors(replace(state, covariance=covariance), self._priors), True
        for window in self._windows.values():
            window.clear()


def _inflated(estimate: Estimate, pose_covariance: np.ndarray) -> Estimate:
    """Adds to the joint covariance too, since that is what a checkpoint keeps and a restart begins from."""
    joint = estimate.joint
    if joint:
        joint = replace(joint, covariance=joint.covariance.copy())
        joint.covariance[:6, :6] += pose_covariance
    return replace(estimate, covariance=estimate.covariance + pose_covariance, joint=joint)


def _describe(prior: ErrorPrior, value: float) -> str:
    return (
        f"the sensors agree only if {prior.name} is about {value:.2g}, which is far beyond {prior.key}; "
        "it cannot tell whether that error is real or stands in for another in the set-up"
    )
