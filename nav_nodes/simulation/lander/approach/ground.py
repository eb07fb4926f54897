"""Cratered ground from tens of kilometres down to decimetres, as nested grids round the target, and its maps."""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from scipy import ndimage

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.lander.approach.trajectory import LandingSite
from nav_nodes.simulation.relief import add_crater, fractal, holes_filled
from nav_nodes.simulation.render import GroundRenderer
from nav_nodes.world.dem import Dem
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, shade

_SIDE, _COARSEST, _LEVELS = 1024, 64.0, 10  # cells, m, and grids, each with half the cell of the last
_DEM_LEVEL = 2
_OCTAVE_SLOPE, _OCTAVE_ALBEDO = 0.035, 0.035  # the standard deviations that each finer grid adds
_CRATERS = 250  # added by each grid
_SKY_LIGHT = {"mars": 0.12, "moon": 0.01}
_IMAGE_SUN_ELEVATION, _IMAGE_NOISE = 40.0, 2.0  # deg, and grey levels
_GREY = 110
_WIDE_VIEW = 0.8  # the tangent of half the field of view
_DOWNWARD_CONE = np.array([[0.6, 0.6, -1], [-0.6, -0.6, -1]])
_BLEND = 0.1  # of a grid's half width, over which it fades into the coarser one
_AIRLIGHT, _BACKSCATTER = 140, 0.4  # the grey of thick haze, and the share by which it brightens away from the Sun


@dataclass(frozen=True)
class _Level:
    relief: HeightGrid
    """Above the sphere, at the map's x and y."""
    albedo: np.ndarray


class NestedGround:
    def __init__(self, rng: np.random.Generator, site: LandingSite, body: str, dem: str) -> None:
        """A `dem` gives the relief that it resolves."""
        self._site, self._sky, self._levels = site, _SKY_LIGHT[body], list[_Level]()
        source, shape = Dem(Path(dem), "approach.dem") if dem else None, (_SIDE, _SIDE)
        heights, albedo = 120 * fractal(rng, shape, 2.6, 400), 0.1 * fractal(rng, shape, 1.5, 300)
        for cell in _COARSEST / 2 ** np.arange(_LEVELS):
            if self._levels:
                heights, albedo = _middle_enlarged(heights), _middle_enlarged(albedo)
            origin = np.full(2, -cell * (_SIDE - 1) / 2)
            if source and (cell >= source.cell or not self._levels):
                heights = _sampled(source, HeightGrid(heights, origin, cell * np.eye(2)))
            else:
                heights = heights + _detail(rng, cell)
            albedo = albedo + _OCTAVE_ALBEDO * _octave(rng)
            self._levels.append(
                _Level(HeightGrid(site.height + heights.astype(float), origin, cell * np.eye(2)), albedo)
            )
        self._curved = [self._in_map(level.relief) for level in self._levels]
        self._renderers: dict[int, GroundRenderer] = {}

    @property
    def target(self) -> float:
        return float(self._curved[-1].height_at(np.zeros(2)))

    def under(self, pose: Pose, directions: np.ndarray) -> HeightGrid:
        """The finest grid that these rays of a sensor all meet."""
        return self._curved[self._level_for(pose, directions)]

    def render(self, pose: Pose, rays: np.ndarray, sun: Sun, haze: float) -> np.ndarray:
        """The image in grey levels. Every call must have the same rays and Sun. `haze` is an optical depth per km."""
        whole = self._level_for(pose, rays[[0, 0, -1, -1], [0, -1, 0, -1]])
        # A wide view reaches far past the grid that resolves the ground below, so that grid is laid over its middle.
        is_wide = np.abs(rays[..., :2]).max() > _WIDE_VIEW
        below = self._level_for(pose, _DOWNWARD_CONE @ pose.rotation) if is_wide else whole
        self._renderers = {
            number: self._renderers.get(number)
            or GroundRenderer(self._curved[number], self._brightness(number, sun), rays)
            for number in range(whole, max(whole, below) + 1)
        }
        image, points = self._renderers[whole].render_with_points(pose)
        for number in range(whole + 1, below + 1):
            reach = np.abs(points[..., :2] + pose.position[:2]).max(axis=2) / -self._curved[number].origin[0]
            image += ((1 - reach) / _BLEND).clip(0, 1) * (self._renderers[number].render(pose) - image)
        distances = np.linalg.norm(points, axis=2)
        transmission = np.exp(-haze * distances / 1000)
        airlight = _AIRLIGHT * (1 - _BACKSCATTER * (points @ sun.direction) / distances)
        return transmission * image + (1 - transmission) * airlight

    def dem(self, rng: np.random.Generator, shift: np.ndarray, noise_cells: float) -> HeightGrid:
        relief = self._levels[_DEM_LEVEL].relief
        heights = relief.heights + noise_cells * relief.cell * fractal(rng, relief.heights.shape, 1.5, 12) + shift[2]
        return self._projected(relief, heights, shift)

    def orthoimage(self, rng: np.random.Generator, shift: np.ndarray, azimuth_deg: float, cell: float) -> HeightGrid:
        """The orthoimage, as a grid that holds grey levels in place of heights."""
        level = round(np.log2(_COARSEST / cell))
        image = self._brightness(level, Sun(azimuth_deg, _IMAGE_SUN_ELEVATION))
        image = cv2.GaussianBlur(image, (0, 0), 0.6) + _IMAGE_NOISE * rng.standard_normal(image.shape)
        return self._projected(self._levels[level].relief, image, shift)

    def _level_for(self, pose: Pose, directions: np.ndarray) -> int:
        rays = directions @ pose.rotation.T
        drop = max(pose.position[2] - self.target, 1.0) * 1.1
        reach = np.abs(pose.position[:2] + drop * rays[:, :2] / np.maximum(-rays[:, 2:], 0.05)).max()
        return int(np.clip(np.floor(np.log2(_COARSEST * _SIDE / 2 / (reach + 0.1 * drop))), 0, _LEVELS - 1))

    def _brightness(self, number: int, sun: Sun) -> np.ndarray:
        light = (shade(self._curved[number], sun) / sun.direction[2] + self._sky) / (1 + self._sky)
        return (_GREY * np.exp(self._levels[number].albedo) * light / max(1, light.std() / 0.5)).astype(np.float32)

    def _in_map(self, relief: HeightGrid) -> HeightGrid:
        squared = (relief.points[..., :2] ** 2).sum(axis=2)
        z = np.sqrt((self._site.radius + relief.heights) ** 2 - squared) - self._site.radius
        return HeightGrid(z, relief.origin, relief.axes)

    def _projected(self, relief: HeightGrid, values: np.ndarray, shift: np.ndarray) -> HeightGrid:
        """On a stereographic lattice with north up, where each thing lies `shift` from its true place."""
        lattice = HeightGrid(values, relief.origin * [1, -1], relief.axes * [1, -1])
        plane, radius = lattice.points[..., :2] - shift[:2], self._site.radius
        distances = np.linalg.norm(plane, axis=2, keepdims=True)
        reach = (radius + relief.heights[::-1, :, None]) * np.sin(2 * np.arctan(distances / (2 * radius)))
        cells = relief.to_cells(plane * reach / distances)
        resampled = ndimage.map_coordinates(values, [cells[..., 1], cells[..., 0]], mode="nearest")
        return HeightGrid(resampled, lattice.origin, lattice.axes)


def _middle_enlarged(values: np.ndarray) -> np.ndarray:
    """The central half of a grid, upsampled twice by Catmull-Rom. OpenCV's cubic would put ripples on every slope."""
    spaced = np.zeros((2 * _SIDE, 2 * _SIDE), np.float32)
    spaced[::2, ::2] = values
    kernel = np.array([-3, -9, 29, 111, 111, 29, -9, -3]) / 128
    enlarged = cv2.sepFilter2D(spaced, -1, kernel, kernel, anchor=(4, 4))
    return enlarged[_SIDE // 2 : -_SIDE // 2, _SIDE // 2 : -_SIDE // 2].copy()


def _octave(rng: np.random.Generator) -> np.ndarray:
    """Noise of unit deviation, at the wavelengths that a grid adds."""
    white = rng.standard_normal((_SIDE, _SIDE), np.float32)
    band = cv2.GaussianBlur(white, (0, 0), 1.0) - cv2.GaussianBlur(white, (0, 0), 2.0)
    return band / band.std()


def _detail(rng: np.random.Generator, cell: float) -> np.ndarray:
    heights = _octave(rng)
    heights *= _OCTAVE_SLOPE / np.gradient(heights, axis=0).std()
    for radius in rng.uniform(3, 9, _CRATERS):
        add_crater(heights, rng.uniform(0, _SIDE, 2), radius, radius * rng.uniform(0.04, 0.25))
    return float(cell) * heights


def _sampled(source: Dem, grid: HeightGrid) -> np.ndarray:
    """The raster's relief round its middle. Holes, and all beyond it, take the nearest height."""
    low, high = source.bounds
    middle = (low + high) / 2
    window = source.overview(middle, min(-grid.origin[0] + 2 * grid.cell, (high - low).max() / 2), 2 * _SIDE)
    if np.isnan(window.heights).all():
        raise InputError("approach.dem has no heights round its middle; crop it to the part that has")
    filled = holes_filled(window.heights)
    cells = window.to_cells(middle + grid.points[..., :2])
    heights = ndimage.map_coordinates(filled, [cells[..., 1], cells[..., 0]], mode="nearest")
    return (heights - np.nanmedian(source.overview(middle, 64 * source.cell, 64).heights)).astype(np.float32)
