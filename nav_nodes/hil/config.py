"""A hardware-in-the-loop rig's options, and its pass criteria."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.files.documents import read_versioned_yaml
from nav_nodes.missions import MISSION_NAMES
from nav_nodes.parameters import parameter

LIMITS_FORMAT_VERSION = 1
TRUTH_TOPIC, FINISHED_TOPIC, COMMAND_TOPIC = "hil/truth", "hil/finished", "cmd_vel"


@dataclass(frozen=True)
class Limits:
    """A limit of 0 is not applied."""

    after: float = parameter(0.0, help="settling time, left out of the errors", unit="s", low=0)
    rmse_m: float = parameter(0.0, help="the most that the position's RMS error may be", unit="m", low=0)
    max_m: float = parameter(0.0, help="the same for its worst error", unit="m", low=0)
    attitude_deg: float = parameter(0.0, help="the same for the mean attitude error", unit="deg", low=0)
    latency_median_s: float = parameter(0.0, help="the same from a frame to its estimate", unit="s", low=0)
    latency_p99_s: float = parameter(0.0, help="the same for the 99th percentile", unit="s", low=0)
    inside_3sigma: float = parameter(0.9, help="the least share of estimates that hold the truth", low=0, high=1)
    misleading: float = parameter(
        0.0, help="the greatest share that say tracking with the truth over 6 sigma away", low=0, high=1
    )
    answered: float = parameter(0.5, help="the least share of frames that get an estimate", low=0, high=1)


def read_limits(path: Path | str | None) -> Limits:
    values = parameters.flatten(read_versioned_yaml(Path(path), LIMITS_FORMAT_VERSION)) if path else {}
    try:
        return parameters.build(Limits, values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@dataclass(frozen=True)
class Rig:
    source: str
    """A mission to simulate, or a recording to play."""
    out: str
    seed: int = 0
    scenario: dict[str, Any] = field(default_factory=dict)
    sensors: list[str] = field(default_factory=list)
    """The sensors to publish; empty means all."""
    faults: str = ""
    limits: str = ""
    commanded: bool = False
    rate: float = 0.0
    """The speed of /clock relative to real time. With 0 there is no /clock, and stamps are wall-clock time."""
    frame_prefix: str = ""

    @property
    def is_simulated(self) -> bool:
        return self.source in MISSION_NAMES

    @property
    def site_file(self) -> Path:
        return Path(self.out, "site.yaml")

    def to_json(self) -> str:
        return json.dumps(asdict(self), default=str)
