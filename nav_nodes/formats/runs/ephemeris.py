"""trajectory.oem: a CCSDS Orbit Ephemeris Message (502.0-B-2) in its key-value form."""

import re
import shutil
import tempfile
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from nav_nodes.estimators.orbiter.config import EphemerisConfig
from nav_nodes.files.writing import replacing
from nav_nodes.navigation.estimate import Estimate
from nav_nodes.world.spice import Kernels

_HEADER = """\
CCSDS_OEM_VERS = 2.0
CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}
ORIGINATOR = PLANETARY_NAV
META_START
COMMENT Each state is what the filter knew at its epoch, so the states do not lie on one orbit.
OBJECT_NAME = {object_name}
OBJECT_ID = {object_name}
CENTER_NAME = {center_name}
REF_FRAME = {ref_frame}
TIME_SYSTEM = UTC
START_TIME = {start}
STOP_TIME = {stop}
META_STOP
"""


def _epoch(stamp: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(microseconds=stamp // 1000)).isoformat(timespec="microseconds")


class EphemerisFile:
    def __init__(self, path: Path, names: EphemerisConfig, kernels: Kernels | None) -> None:
        self._path, self._from_map = path, kernels.icrf_from_map if kernels else np.eye(3)
        self._names = replace(names, center_name=kernels.centre, ref_frame="ICRF") if kernels else names
        self._lines = tempfile.TemporaryFile("w+", dir=path.parent)  # noqa: SIM115
        self._span: list[int] = []

    def add(self, estimate: Estimate) -> None:
        self._span = [*self._span[:1], estimate.stamp]
        state = np.array([estimate.map_from_base.position, estimate.velocity]) @ self._from_map.T
        kilometres = (f"{value / 1000:.9f}" for value in state.ravel())
        print(_epoch(estimate.stamp), *kilometres, file=self._lines)

    def close(self) -> None:
        """The header names the last epoch, so it is written last."""
        with self._lines:
            if not self._span:
                return
            names = {key: re.sub(r"[^ -~]", "_", str(text)) for key, text in asdict(self._names).items()}
            start, stop = _epoch(self._span[0]), _epoch(self._span[-1])
            with replacing(self._path) as partial, partial.open("w") as file:
                file.write(_HEADER.format(now=datetime.now(UTC), start=start, stop=stop, **names))
                self._lines.seek(0)
                shutil.copyfileobj(self._lines, file)
