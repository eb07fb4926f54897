"""Runs the cross-checks over the first frames of a flight."""

from collections.abc import Callable, Sequence
from typing import Any

from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.finding import Finding

Check = Callable[[Evidence], Finding | None]

FRAMES_EXAMINED = 32
"""A vehicle that has not moved by then is examined for longer."""
_LEAST_PAIRS = 4
_ROUNDS = {1, 2, 3, 4, 6, 8, 16, FRAMES_EXAMINED}  # the numbers of frames, or of pairs of views, at which they run


class Examiner:
    def __init__(self, checks: Sequence[Check], evidence: Evidence) -> None:
        """Only the first finding is reported, so the checks for root causes must come first."""
        self._checks, self._frames, self._pairs = checks, 0, 0
        self._evidence: Evidence | None = evidence
        self.is_site_start = evidence.is_site_start
        self.findings: list[Finding] = []

    def resumed(self) -> None:
        """Notes a start from a saved estimate. If no reading has come yet, `site.initial` does not apply to any."""
        if self._evidence and self._evidence.first_stamp is None:
            self.is_site_start = self._evidence.is_site_start = False

    def hear(self, sensor: str, value: Any, is_frame: bool) -> None:
        if (evidence := self._evidence) is None:
            return
        evidence.add(sensor, value)
        if not is_frame:
            return
        self._frames, pairs = self._frames + 1, len(evidence.pairs)
        is_done = self._frames >= FRAMES_EXAMINED and (pairs >= _LEAST_PAIRS or not evidence.cameras)
        if is_done or self._frames in _ROUNDS or self._pairs < pairs < _LEAST_PAIRS:
            self.findings = [finding for check in self._checks if (finding := check(evidence))]
        self._evidence, self._pairs = None if is_done else evidence, pairs
