"""Ground seen at a grazing angle by the light of a lamp or of the Sun."""

from functools import partial

import cv2
import numpy as np

from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.reflectance import hapke
from nav_nodes.simulation.relief import fractal
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, slopes, sunlit

REACH = 50.0  # m; the lamp shows nothing beyond
_NEAREST = 1.0
_RINGS = 700
_SKYLIGHT = 0.01  # of the Sun: what the lit ground round a shadow throws into it
_TEXTURE_CELLS = (0.008, 0.031, 0.12, 0.47)  # m
_TEXTURE_CONTRAST = 0.13

_Illumination = tuple[np.ndarray, np.ndarray, float]
"""For each point: the direction to the light, the direct irradiance, and the ambient radiance."""


class _Skyline:
    """A horizon map: for each bearing and range from a viewpoint, the greatest slope to the ground so far."""

    def __init__(
        self, cell: float, relief: np.ndarray, eye: np.ndarray, heading: float, half_fan: float, spokes: int
    ) -> None:
        self._eye, self._heading, self._half_fan, self._spokes = eye, heading, half_fan, spokes
        bearings = heading + np.linspace(-half_fan, half_fan, spokes)[:, None]
        ranges = np.geomspace(_NEAREST, REACH, _RINGS, dtype=np.float32)
        x = (eye[0] / cell + np.cos(bearings).astype(np.float32) * ranges / cell).astype(np.float32)
        y = (eye[1] / cell + np.sin(bearings).astype(np.float32) * ranges / cell).astype(np.float32)
        self._slopes = (_sample(relief, x, y) - np.float32(eye[2])) / ranges
        self._skyline = np.maximum.accumulate(self._slopes, axis=1)

    def _spoke(self, rays: np.ndarray) -> np.ndarray:
        bearings = (np.arctan2(rays[..., 1], rays[..., 0]) - self._heading + np.pi) % (2 * np.pi) - np.pi
        return ((bearings / self._half_fan + 1) / 2 * (self._spokes - 1)).clip(0, self._spokes - 1)

    def cast(self, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where rays from the eye meet the ground, and whether they do."""
        spokes, level = np.rint(self._spoke(rays)).astype(np.intp), np.hypot(rays[..., 0], rays[..., 1])
        slope = (rays[..., 2] / level).clip(-9, 9)
        # Each spoke's skyline only rises, so with the spokes stacked one search serves every ray.
        stacked = (self._skyline.clip(-9.5, 9.5) + 20.0 * np.arange(self._spokes)[:, None]).ravel()
        rings = np.searchsorted(stacked, (slope + 20.0 * spokes).T).T - spokes * _RINGS
        hit, rings = rings < _RINGS, rings.clip(1, _RINGS - 1)
        below, above = self._slopes[spokes, rings - 1], self._slopes[spokes, rings]
        position = rings - 1 + ((slope - below) / np.maximum(above - below, 1e-9)).clip(0, 1)
        ranges = _NEAREST * (REACH / _NEAREST) ** (position / (_RINGS - 1))
        return (self._eye + rays * (ranges / level)[..., None]).astype(np.float32), hit

    def sees(self, points: np.ndarray) -> np.ndarray:
        """1 for points in the open, falling to 0 behind a rise."""
        rays = points - self._eye.astype(np.float32)
        ranges = np.maximum(np.hypot(rays[..., 0], rays[..., 1]), _NEAREST)
        rings = np.log(ranges / _NEAREST) * ((_RINGS - 1) / np.log(REACH / _NEAREST)) - 2
        skyline = _sample(self._skyline, rings.astype(np.float32), self._spoke(rays).astype(np.float32))
        return (1 + (rays[..., 2] / ranges - skyline) / 0.001).clip(0, 1)


class SurfaceRenderer:
    def __init__(self, rng: np.random.Generator, rays: np.ndarray) -> None:
        self._rays = rays
        self._pixel_angle = float(rays[0, 1, 0] - rays[0, 0, 0])
        self.half_fan = float(np.arctan(np.abs(rays[..., 0]).max())) + 0.25
        self._textures = [cv2.GaussianBlur(fractal(rng, (512, 512), 1.0, 10), (0, 0), 0.7) for _ in _TEXTURE_CELLS]

    def render(self, ground: HeightGrid, cameras: list[Pose], light: np.ndarray | Sun) -> list[np.ndarray]:
        """The radiance for each camera, under the Sun or a lamp of unit power at that position."""
        origin = np.append(ground.origin, cameras[0].position[2])  # float32 cannot hold map coordinates
        relief = (ground.heights - origin[2]).astype(np.float32)
        gradients = np.dstack(slopes(ground)).astype(np.float32)
        heading = _heading(cameras[0])
        if isinstance(light, Sun):
            illumination = partial(_sunlight, light, sunlit(ground, light).astype(np.float32), ground.cell)
        else:
            skyline = _Skyline(ground.cell, relief, light - origin, heading, self.half_fan, self._rays.shape[1] // 2)
            illumination = partial(_lamplight, (light - origin).astype(np.float32), skyline)
        images = []
        for camera in cameras:
            eye = camera.position - origin
            points, hit = self._cast(ground.cell, relief, Pose(camera.rotation, eye), heading)
            tilt = cv2.remap(gradients, points[..., 0] / ground.cell, points[..., 1] / ground.cell, cv2.INTER_LINEAR)
            normals = _unit(np.dstack([-tilt, np.ones_like(tilt[..., 0])]))[0]
            to_eye, distance = _unit(eye.astype(np.float32) - points)
            to_light, direct, diffuse = illumination(points)
            emission = _dot(normals, to_eye)
            radiance = (direct * hapke(_dot(normals, to_light), emission, _dot(to_light, to_eye)) + diffuse) * hit
            footprint = self._pixel_angle * distance / np.sqrt(np.maximum(emission, 0.02))
            radiance *= self._albedo(points, ground.origin, footprint)
            images.append(cv2.GaussianBlur(radiance.astype(np.float32), (0, 0), 0.6))
        return images

    def ranges(self, ground: HeightGrid, camera: Pose) -> np.ndarray:
        origin = np.append(ground.origin, camera.position[2])
        eye, relief = camera.position - origin, (ground.heights - origin[2]).astype(np.float32)
        points, hit = self._cast(ground.cell, relief, Pose(camera.rotation, eye), _heading(camera))
        return np.where(hit, np.linalg.norm(points - eye, axis=2), np.nan)

    def _cast(self, cell: float, relief: np.ndarray, camera: Pose, heading: float) -> tuple[np.ndarray, np.ndarray]:
        skyline = _Skyline(cell, relief, camera.position, heading, self.half_fan, 3 * self._rays.shape[1] // 2)
        return skyline.cast(self._rays @ camera.rotation.T)

    def _albedo(self, points: np.ndarray, origin: np.ndarray, footprint: np.ndarray) -> np.ndarray:
        """Detail finer than a pixel fades out, as it would blur."""
        total = np.zeros(footprint.shape, np.float32)
        for cell, texture in zip(_TEXTURE_CELLS, self._textures, strict=True):
            x, y = (points[..., axis] / cell + float(origin[axis] / cell % len(texture)) for axis in range(2))
            detail = cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
            total += detail / (1 + (footprint / (2 * cell)) ** 2)
        return np.exp(_TEXTURE_CONTRAST * total)


def _lamplight(lamp: np.ndarray, skyline: _Skyline, points: np.ndarray) -> _Illumination:
    to_lamp, distance = _unit(lamp - points)
    return to_lamp, skyline.sees(points) / distance**2, 0.0


def _sunlight(sun: Sun, lit: np.ndarray, cell: float, points: np.ndarray) -> _Illumination:
    to_sun = np.broadcast_to(sun.direction.astype(np.float32), points.shape)
    return to_sun, _sample(lit, points[..., 0] / cell, points[..., 1] / cell), _SKYLIGHT


def _heading(camera: Pose) -> float:
    return float(np.arctan2(*camera.rotation[1::-1, 2]))


def _sample(layer: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return cv2.remap(layer, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ijk->ij", a, b)


def _unit(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.sqrt(_dot(vectors, vectors))
    return vectors / lengths[..., None], lengths
