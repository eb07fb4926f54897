"""The crater catalogue: circles, or digitised outlines."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nav_nodes.errors import InputError

_BEARINGS = np.linspace(-np.pi, np.pi, 180, endpoint=False)
_LEAST_VERTICES = 6
_VIEW_RANGE, _CRATERS_SHOWN = 1000.0, 200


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
    def __init__(self, craters: list[Crater]) -> None:
        self.craters = craters
        self._centres = np.array([crater.centre for crater in craters]).reshape(-1, 2)
        self._radii = np.array([crater.radius for crater in craters])

    def near(self, position: np.ndarray, within: float) -> list[Crater]:
        """The craters whose rims are that close, the nearest first."""
        gaps = np.linalg.norm(self._centres - position, axis=1) - self._radii
        close = np.flatnonzero(gaps <= within)
        return [self.craters[index] for index in close[np.argsort(gaps[close])]]

    def view(self, stamp: int, position: np.ndarray) -> CraterView:
        """The catalogue has no heights, so rims are drawn level with `position`."""
        rims = [crater.rim(90)[0] for crater in self.near(position[:2], _VIEW_RANGE)[:_CRATERS_SHOWN]]
        xy = np.array(rims).reshape(-1, 2)
        return CraterView(stamp, np.column_stack([xy, np.full(len(xy), position[2])]))


def read_catalogue(path: Path, outlines: Path | None = None) -> Catalogue:
    craters: dict[str, Crater] = {}
    for line, name, (x, y, diameter) in _rows(path, "map.craters", ("x", "y", "diameter")):
        if diameter <= 0 or name in craters:
            raise InputError(f"map.craters: {path}, line {line}: each crater needs its own id and a positive diameter")
        craters[name] = Crater(name, np.array([x, y]), diameter / 2)
    if not craters:
        raise InputError(f"map.craters: {path} lists no craters")
    vertices = defaultdict(list)
    for line, name, point in _rows(outlines, "map.outlines", ("x", "y")) if outlines else ():
        if name not in craters:
            raise InputError(f"map.outlines: {outlines}, line {line}: there is no crater {name!r} in {path}")
        vertices[name].append(point)
    for name, points in vertices.items():
        craters[name] = _outlined(craters[name], np.array(points))
    return Catalogue(list(craters.values()))


def _outlined(crater: Crater, points: np.ndarray) -> Crater:
    offsets = points - crater.centre
    bearings = np.arctan2(offsets[:, 1], offsets[:, 0])
    widest_gap = np.diff(np.sort(bearings), append=bearings.min() + 2 * np.pi).max()
    if len(points) < _LEAST_VERTICES or widest_gap > np.pi / 2:
        raise InputError(f"map.outlines: {crater.name!r} needs at least {_LEAST_VERTICES} points, all round its centre")
    return replace(crater, outline=np.interp(_BEARINGS, bearings, np.linalg.norm(offsets, axis=1), period=2 * np.pi))


def _rows(path: Path, key: str, columns: tuple[str, ...]) -> Iterator[tuple[int, str, list[float]]]:
    """Each row's line number, id and numbers."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            reader = csv.reader(file)
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{key}: {path} is not UTF-8 text; save it as CSV in UTF-8") from None
    heads = [head.lower() for head in rows[0][1]] if rows else []
    if not {"id", *columns} <= set(heads):
        raise InputError(f"{key}: {path} must begin with the comma-separated columns id,{','.join(columns)}")
    for line, cells in rows[1:]:
        try:
            row = dict(zip(heads, cells, strict=True))
            numbers = [float(row[column]) for column in columns]
            if not all(math.isfinite(number) for number in numbers):
                raise ValueError
        except ValueError:
            raise InputError(
                f"{key}: {path}, line {line}: expected {len(heads)} cells, with numbers for {', '.join(columns)}"
            ) from None
        yield line, row["id"], numbers
