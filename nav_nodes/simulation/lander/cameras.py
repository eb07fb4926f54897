"""The lander's two cameras over the ice."""

import numpy as np

from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.lander.europa import temperature
from nav_nodes.simulation.lander.scenario import LightScenario
from nav_nodes.simulation.reflectance import quasi_phong
from nav_nodes.simulation.render import GroundRenderer, pixel_rays
from nav_nodes.simulation.sensors import exposed
from nav_nodes.simulation.shadow import ShadowScenario, hidden_sunlight, lander_shape
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun, slopes, sunlit

_GREY_PER_RADIANCE = 85
_COUNTS_PER_KELVIN = 100
_FAULTY_PIXELS = 6


class VisibleCamera:
    lens = Lens(Pinhole(640, 480, 520.0, 520.0, 322.1, 238.4), "plumb_bob", (-0.07, 0.02, 0, 0, 0))

    def __init__(
        self, ground: HeightGrid, albedo: np.ndarray, light: LightScenario, noise: float, shadow: ShadowScenario
    ) -> None:
        sun, rays = Sun(light.azimuth_deg, light.elevation_deg), pixel_rays(self.lens)
        self._light, self._noise, self._sun = light, noise, sun.direction.astype(np.float32)
        self._renderer = GroundRenderer(ground, np.dstack([*slopes(ground), albedo, sunlit(ground, sun)]), rays)
        self._shadow = shadow
        self._views = (-rays / np.linalg.norm(rays, axis=2, keepdims=True)).astype(np.float32)

    def capture(self, rng: np.random.Generator, vehicle: Pose, mount: Pose) -> np.ndarray:
        pose = vehicle @ mount
        layers, points = self._renderer.render_with_points(pose)
        p, q, albedo, lit = layers.transpose(2, 0, 1)
        if self._shadow.span:
            points = points + (pose.position - vehicle.position)
            sun, shape = Sun(self._light.azimuth_deg, self._light.elevation_deg), lander_shape(self._shadow.span)
            lit = lit * (1 - hidden_sunlight(points, shape, vehicle, sun, self._shadow.sun_diameter_deg))
        views, length = self._views @ pose.rotation.T.astype(np.float32), np.sqrt(1 + p**2 + q**2)
        incidence = (self._sun[2] - p * self._sun[0] - q * self._sun[1]) / length
        emission, phase = (views[..., 2] - p * views[..., 0] - q * views[..., 1]) / length, views @ self._sun
        diffuse, glare = quasi_phong(
            incidence * lit, 2 * incidence * emission - phase, phase, self._light.specular, self._light.sharpness
        )
        return exposed(rng, _GREY_PER_RADIANCE * (albedo * diffuse + glare), self._noise)


class ThermalCamera:
    lens = Lens(Pinhole(320, 256, 290.0, 290.0, 160.8, 126.9))

    def __init__(self, ground: HeightGrid, albedo: np.ndarray, light: LightScenario, noise: float) -> None:
        kelvin = temperature(ground, albedo, Sun(light.azimuth_deg, light.elevation_deg))
        self._renderer, self._noise = GroundRenderer(ground, kelvin, pixel_rays(self.lens)), noise

    def capture(self, rng: np.random.Generator, vehicle: Pose, mount: Pose) -> np.ndarray:
        """The vehicle's shadow passes too quickly to cool the ice."""
        kelvin = self._renderer.render(vehicle @ mount)
        noisy = kelvin + self._noise * rng.standard_normal(kelvin.shape)
        counts = np.rint(_COUNTS_PER_KELVIN * noisy).clip(0, 65535).astype(np.uint16)
        stuck = np.random.default_rng(0).integers(counts.size, size=(2, _FAULTY_PIXELS // 2))
        counts.flat[stuck[0]], counts.flat[stuck[1]] = 0, 65535
        return counts
