"""How far an estimate may be trusted, and why."""

from enum import Enum


class Status(Enum):
    INITIALIZING = "initializing"
    TRACKING = "tracking"
    DEGRADED = "degraded"
    LOST = "lost"
