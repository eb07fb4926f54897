"""One run of a campaign, as plain data, and what comes of it."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from nav_nodes import __version__


def digest(*content: object) -> str:
    return hashlib.sha256(json.dumps([__version__, *content], sort_keys=True, default=str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Trial:
    experiment: str
    mission: str
    recording: str
    """Empty where the scene is simulated."""
    site: str
    """Empty for the recording's own."""
    scenario: dict[str, Any]
    """Every key, defaults included, so that equivalent scenarios share one cached scene."""
    seed: int
    draw: int | None
    faults: list[dict[str, Any]]
    settings: dict[str, Any]
    options: dict[str, Any]
    files: dict[str, str]
    """For `scene` and `run`, a digest of the user's files that each reads, so that a changed file is read again."""

    @cached_property
    def key(self) -> str:
        return digest(asdict(self))

    @property
    def scene_key(self) -> str:
        return f"{self.mission}-{digest(self.scenario, self.seed, self.files['scene'])}"


@dataclass(frozen=True)
class Result:
    figures: dict[str, float] = field(default_factory=dict)
    nees: list[float] = field(default_factory=list)
    """The position NEES of each frame."""
    ended_lost: bool = False
    crash: str = ""
