"""trajectory.oem: a CCSDS Orbit Ephemeris Message (502.0-B-2) in its key-value form."""

import re
import shutil
import tempfile
from datetime import datetime, timedelta, timezone
from pathlib import Path

from nav_nodes.estimators.orbiter.config import EphemerisConfig
from nav_nodes.files.writing import replacing
from nav_nodes.navigation.estimate import Estimate


def _epoch(stamp: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(microseconds=stamp // 1000)).isoformat(timespec="microseconds")


class EphemerisFile:
    def __init__(self, path: Path, names: EphemerisConfig) -> None:
        self._path, self._names = path, names
        self._lines = tempfile.TemporaryFile("w+", dir=path.parent)  # noqa: SIM115
        self._span: list[int] = []

    def add(self, estimate: Estimate) -> None:
        self._span = [*self._span[:1], estimate.stamp]
        kilometres = (f"{value / 1000:.9f}" for value in (*estimate.map_from_base.position, *estimate.velocity))
        print(_epoch(estimate.stamp), *kilometres, file=self._lines)

    def close(self) -> None:
        """The header names the last epoch, so it is written last."""
        with self._lines:
            if not self._span:
                return
            name, centre, frame = (
                re.sub(r"[^ -~]", "_", text)
                for text in (self._names.object_name, self._names.center_name, self._names.ref_frame)
            )
            header = [
                "CCSDS_OEM_VERS = 2.0",
                f"CREATION_DATE = {datetime.now(timezone.utc):%Y-%m-%dT%H:%M:%S}",
                "ORIGINATOR = PLANETARY_NAV",
                "META_START",
                "COMMENT Each state is what the filter knew at its epoch, so the states do not lie on one orbit.",
                *(f"OBJECT_NAME = {name}", f"OBJECT_ID = {name}", f"CENTER_NAME = {centre}", f"REF_FRAME = {frame}"),
                *(
                    "TIME_SYSTEM = UTC",
                    f"START_TIME = {_epoch(self._span[0])}",
                    f"STOP_TIME = {_epoch(self._span[-1])}",
                ),
                "META_STOP",
            ]
            with replacing(self._path) as partial, partial.open("w") as file:
                print(*header, sep="\n", file=file)
                self._lines.seek(0)
                shutil.copyfileobj(self._lines, file)
