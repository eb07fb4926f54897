"""The crater catalogue: circles, or digitised outlines."""

from dataclasses import dataclass

import numpy as np

from nav_nodes.errors import InputError

_BEARINGS = np.linspace(-np.pi, np.pi, 180, endpoint=False)
_LEAST_VERTICES = 6
_VIEW_RANGE, _CRATERS_SHOWN, _MOST_NEAR = 1000.0, 200, 5000


@dataclass(frozen=True, eq=False)
class Crater:
    name: str
    centre: np.ndarray
    radius: float
    outline: np.ndarray | None = None
    """If digitised, the rim's distance from the centre at even bearings."""

    def radius_towards(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | float:
        """The rim's distance from the centre, in the direction of these offsets from it."""
        if self.outline is None:
            return self.radius
        steps = np.rint((np.arctan2(y, x) + np.pi) * (len(_BEARINGS) / (2 * np.pi))).astype(int)
        return self.outline.astype(x.dtype)[steps % len(_BEARINGS)]

    def rim(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Points round the rim, and the outward direction at each."""
        bearings = np.linspace(-np.pi, np.pi, count, endpoint=False)
        x, y = np.cos(bearings), np.sin(bearings)
        return self.centre + (self.radius_towards(x, y) * np.array([x, y])).T, np.column_stack([x, y])


@dataclass(frozen=True, eq=False)
class CraterView:
    """Map points along the rims round the rover, for display."""

    stamp: int
    points: np.ndarray


class Catalogue:
    """Held as arrays, since a published one has a million craters."""

    def __init__(self, names: list[str], centres: np.ndarray, radii: np.ndarray) -> None:
        self.names, self.centres, self.radii = names, centres, radii
        self._outlines: dict[str, np.ndarray] = {}
        self._rows: dict[str, int] = {}

    def near(self, position: np.ndarray, within: float) -> list[Crater]:
        """The craters whose rims are that close, the nearest first."""
        gaps = np.hypot(*(self.centres - position).T) - self.radii
        close = np.flatnonzero(gaps <= within)
        rows = close[np.argsort(gaps[close])][:_MOST_NEAR].tolist()
        return [
            Crater(self.names[r], self.centres[r], float(self.radii[r]), self._outlines.get(self.names[r]))
            for r in rows
        ]

    def outline(self, name: str, points: np.ndarray) -> None:
        self._rows = self._rows or {name: row for row, name in enumerate(self.names)}
        if name not in self._rows:
            raise InputError(f"there is no crater {name!r} in the catalogue")
        offsets = points - self.centres[self._rows[name]]
        bearings = np.arctan2(offsets[:, 1], offsets[:, 0])
        widest_gap = np.diff(np.sort(bearings), append=bearings.min() + 2 * np.pi).max()
        if len(points) < _LEAST_VERTICES or not widest_gap <= np.pi / 2:
            raise InputError(f"{name!r} needs at least {_LEAST_VERTICES} points, all round its centre")
        self._outlines[name] = np.interp(_BEARINGS, bearings, np.linalg.norm(offsets, axis=1), period=2 * np.pi)

    def view(self, stamp: int, position: np.ndarray, scale: float = 1.0) -> CraterView:
        """The catalogue has no heights, so rims are drawn level with `position`. `scale` is the rover's size."""
        rims = [crater.rim(90)[0] for crater in self.near(position[:2], _VIEW_RANGE * scale)[:_CRATERS_SHOWN]]
        xy = np.array(rims).reshape(-1, 2)
        return CraterView(stamp, np.column_stack([xy, np.full(len(xy), position[2])]))
