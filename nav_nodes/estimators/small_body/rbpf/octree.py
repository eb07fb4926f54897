"""An occupancy octree for every particle, shared between them until written.

A level is a pool of octets, the eight cells of one parent. A write copies the octets on its path and leaves
the rest shared, and is done for all particles at once.
"""

from dataclasses import dataclass

import numpy as np

from nav_nodes.estimators.small_body.config import OctreeConfig
from nav_nodes.rows import Rows

UNKNOWN = 0.5
_LEAF = -1
_CORNERS = (np.arange(8)[:, None] >> np.arange(3)) & 1


@dataclass(frozen=True)
class _Level(Rows):
    probabilities: np.ndarray
    """(octets, 8)"""
    children: np.ndarray
    """The octet of the next level that each cell is split into."""

    @staticmethod
    def of_leaves(probabilities: np.ndarray) -> "_Level":
        return _Level(
            probabilities[:, None].repeat(8, 1).astype(np.float32), np.full((len(probabilities), 8), _LEAF, np.int32)
        )


class Octrees:
    def __init__(self, config: OctreeConfig, centre: np.ndarray, resolution: float, count: int) -> None:
        self._config, self.resolution = config, resolution
        self._corner = centre - resolution * 2 ** (config.depth - 1)
        self._levels = [_Level.of_leaves(np.full(int(level == 0), UNKNOWN)) for level in range(config.depth)]
        self._roots = np.zeros(count, int)

    @property
    def octets(self) -> int:
        return sum(len(level.children) for level in self._levels)

    def select(self, particles: np.ndarray) -> None:
        self._roots = self._roots[particles]

    def probabilities(self, particles: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Of an obstacle at (N, K) points, each row in the tree of one of N particles."""
        result, (open_rows, codes) = np.full(points.shape[:2], UNKNOWN), self._codes(points)
        octets = self._roots[particles][open_rows // max(points.shape[1], 1)]
        for depth, level in enumerate(self._levels):
            slots = 8 * octets + self._octants(codes, depth)
            result.flat[open_rows], octets = level.probabilities.take(slots), level.children.take(slots)
            open_rows, codes, octets = (array[octets != _LEAF] for array in (open_rows, codes, octets))
        return result

    def update(self, points: np.ndarray, evidence: np.ndarray) -> None:
        """Equation 15: low-pass the cells at each particle's K points towards their `evidence`, then merge."""
        rows, codes = self._codes(points)
        octets, columns = np.divmod(rows, max(points.shape[1], 1))
        targets, written = evidence[columns], [self._levels[0][self._roots]]
        parents: list[np.ndarray] = []
        for depth in range(self._config.depth):
            level, slots = written[depth], 8 * octets + self._octants(codes, depth)
            counts = np.bincount(slots, minlength=level.children.size).reshape(-1, 8)
            deeper = (counts > 0) & ((level.children != _LEAF) | self._mixed(level.probabilities))
            deeper &= depth + 1 < self._config.depth
            ends = (counts > 0) & ~deeper
            means = np.bincount(slots, targets, level.children.size).reshape(-1, 8)[ends] / counts[ends]
            level.probabilities[ends] += (1 - (1 - self._config.gain) ** counts[ends]) * (
                means - level.probabilities[ends]
            )
            if not deeper.any():
                break
            written.append(self._copy_or_split(level, deeper, self._levels[depth + 1]))
            parents.append(deeper)
            going = deeper.take(slots)
            octets, codes, targets = (np.cumsum(deeper) - 1)[slots[going]], codes[going], targets[going]
        for depth in reversed(range(len(parents))):
            self._adopt(written[depth], parents[depth], written[depth + 1], len(self._levels[depth + 1].children))
        self._roots = len(self._levels[0].children) + np.arange(len(self._roots))
        self._levels[: len(written)] = [old + new for old, new in zip(self._levels, written, strict=False)]
        self._collect()

    def obstacles(self, particle: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres and sides of one particle's obstacle cells."""
        octets, corners, centres, sides = self._roots[[particle]], self._corner[None], [], []
        for depth, pool in enumerate(self._levels):
            side, level = self.resolution * 2 ** (self._config.depth - 1 - depth), pool[octets]
            corners, split = corners[:, None] + side * _CORNERS, level.children != _LEAF
            centres.append(corners[~split & (level.probabilities > self._config.obstacle)] + side / 2)
            sides.append(np.full(len(centres[-1]), side))
            octets, corners = level.children[split], corners[split]
        return np.vstack(centres), np.concatenate(sides)

    def _codes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat indices of the points inside the tree, and their paths from the root as base-8 numbers."""
        cells = np.floor((points.reshape(-1, 3) - self._corner) / self.resolution)
        inside = np.flatnonzero(((cells >= 0) & (cells < 2**self._config.depth)).all(axis=1))
        bits = np.arange(self._config.depth)
        spread = ((np.arange(2**self._config.depth)[:, None] >> bits) & 1) @ 8**bits
        return inside, spread[cells[inside].astype(int)] @ [1, 2, 4]

    def _octants(self, codes: np.ndarray, depth: int) -> np.ndarray:
        return (codes >> 3 * (self._config.depth - 1 - depth)) & 7

    def _mixed(self, probabilities: np.ndarray) -> np.ndarray:
        return (probabilities >= self._config.free) & (probabilities <= self._config.obstacle)

    @staticmethod
    def _copy_or_split(level: _Level, cells: np.ndarray, pool: _Level) -> _Level:
        octets, fresh = level.children[cells], _Level.of_leaves(level.probabilities[cells])
        copies = pool[octets[octets != _LEAF]]
        fresh.probabilities[octets != _LEAF], fresh.children[octets != _LEAF] = copies.probabilities, copies.children
        return fresh

    def _adopt(self, level: _Level, cells: np.ndarray, octets: _Level, first: int) -> None:
        """An octet of leaves that are all free, or all obstacles, becomes one leaf."""
        values = octets.probabilities
        alike = (values < self._config.free).all(axis=1) | (values > self._config.obstacle).all(axis=1)
        merged = alike & (octets.children == _LEAF).all(axis=1)
        level.children[cells] = np.where(merged, _LEAF, first + np.arange(len(merged)))
        level.probabilities[cells] = values.mean(axis=1)

    def _collect(self) -> None:
        """Drop the octets that no particle reaches."""
        references = self._roots
        for depth, level in enumerate(self._levels):
            reached, split = np.zeros(len(level.children), bool), references != _LEAF
            reached[references[split]] = True
            references[split] = (np.cumsum(reached) - 1)[references[split]]
            self._levels[depth] = level[reached]
            references = self._levels[depth].children
