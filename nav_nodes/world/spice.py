"""A body's orientation and its neighbours' places, from SPICE kernels."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.extras import require
from nav_nodes.files.text import printable
from nav_nodes.parameters import parameter
from nav_nodes.stage import NANOSECONDS
from nav_nodes.world.surroundings import Surroundings

_J2000 = 946_728_000  # s; noon of 1 January 2000, as a stamp
_SUFFIXES = (".bsp", ".bpc", ".tpc", ".tls", ".tf", ".pc")


@dataclass(frozen=True)
class SpiceConfig:
    kernels: Path | None = parameter(
        None, help="a meta-kernel, or a folder whose kernels load in the order of their names; needs [spice]"
    )
    body: str = parameter("", help="the body that is orbited, by its NAIF name, such as MOON")
    body_frame: str = parameter("", help="its frame, such as MOON_PA; by default the one that the kernels give it")
    map_frame: str = parameter(
        "", help="the inertial frame that map is, such as J2000; by default the body's frame as it is at map.epoch"
    )
    third_bodies: str = parameter("", help="those whose pull counts, with commas between, such as EARTH, SUN")


@contextmanager
def _explained(doing: str) -> Iterator[None]:
    from spiceypy.utils.exceptions import SpiceyError

    try:
        yield
    except (SpiceyError, UnicodeError) as error:
        cause = getattr(error, "long", "") or getattr(error, "message", "") or str(error)
        raise InputError(f"{doing}: {printable(' '.join(cause.split()))}") from None


class Kernels:
    """SPICE keeps one set of kernels for a whole process, so each of these loads its own again when it must."""

    _loaded: "Kernels | None" = None

    def __init__(self, config: SpiceConfig, epoch: int | None, needs_sun: bool = False) -> None:
        require("spiceypy", "spice.kernels", "install planetary-nav[spice]")
        if not config.body or not (config.map_frame or epoch is not None):
            raise InputError("spice.kernels needs spice.body, and either spice.map_frame or map.epoch")
        assert config.kernels
        self._path, self._needs_sun = config.kernels, needs_sun
        self._last: tuple[int, Surroundings] | None = None
        spice = self._spice()
        with _explained(f"the kernels do not know spice.body, {config.body!r}, or its frame"):
            self.centre = spice.bodc2s(spice.bods2c(config.body))
            self._frame = config.body_frame or spice.cnmfrm(self.centre)[1]
            spice.frinfo(spice.namfrm(self._frame))
        self._others = [name.strip() for name in config.third_bodies.split(",") if name.strip()]
        with _explained("the kernels do not give the GM of each of spice.third_bodies"):
            self.mus = np.array([1e9 * spice.bodvrd(name, "GM", 1)[1][0] for name in self._others])
            if len({spice.bods2c(name) for name in (self.centre, *self._others)}) <= len(self._others):
                raise InputError("spice.third_bodies names a body twice, or names spice.body")
        with _explained("the kernels do not give spice.map_frame, the body's frame at map.epoch, or leap seconds"):
            time = self._time(_J2000 * NANOSECONDS if epoch is None else epoch)
            self.icrf_from_map = np.array(spice.pxform(config.map_frame or self._frame, "J2000", time))
            if config.map_frame and spice.sxform(config.map_frame, "J2000", time)[3:, :3].any():
                raise InputError(f"spice.map_frame, {config.map_frame!r}, turns; leave it out, and give map.epoch")

    def at(self, stamp: int) -> Surroundings:
        """Where the kernels have nothing, the last surroundings are carried on, and say so."""
        try:
            with _explained("the SPICE kernels do not cover this time"):
                self._last = stamp, self._read(self._time(stamp))
            return self._last[1]
        except InputError as error:
            then, last = self._last or (stamp, Surroundings(np.eye(3), np.zeros(3)))
            return replace(last, map_from_body=last.turned((stamp - then) / NANOSECONDS), problem=str(error))

    def _read(self, time: float) -> Surroundings:
        spice = self._spice()
        body_from_icrf, spin = spice.xf2rav(spice.sxform("J2000", self._frame, time))
        names = [*self._others, "SUN"] if self._needs_sun else self._others
        found = np.array([spice.spkezr(name, time, "J2000", "NONE", self.centre)[0] for name in names])
        states = (1e3 * found.reshape(-1, 3) @ self.icrf_from_map).reshape(-1, 6)
        return Surroundings(
            (body_from_icrf @ self.icrf_from_map).T,
            spin @ self.icrf_from_map,
            self.mus,
            states[: len(self._others)],
            states[-1] if self._needs_sun else None,
        )

    def _time(self, stamp: int) -> float:
        """Barycentric dynamical time. A stamp is UTC, counted with no leap seconds as SPICE counts it."""
        utc = (stamp - _J2000 * NANOSECONDS) / NANOSECONDS
        return float(utc + self._spice().deltet(utc, "UTC"))

    def _spice(self) -> Any:
        import spiceypy

        if Kernels._loaded is not self:
            Kernels._loaded, path = None, self._path
            files = sorted(each for each in path.rglob("*") if each.suffix.lower() in _SUFFIXES)
            if path.is_dir() and not files:
                raise InputError(f"spice.kernels, {path}, holds no file that ends in {', '.join(_SUFFIXES)}")
            spiceypy.kclear()
            for file in files or [path]:
                with _explained(f"cannot load {file}"):
                    spiceypy.furnsh(str(file))
            Kernels._loaded = self
        return spiceypy
