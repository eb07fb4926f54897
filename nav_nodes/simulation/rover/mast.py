"""The rover's cameras and lamp, and how it stands on the ground."""

import numpy as np

from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.render import ideal_lens, pixel_rays
from nav_nodes.simulation.rover.ground import LunarGround
from nav_nodes.simulation.rover.render import REACH, SurfaceRenderer
from nav_nodes.simulation.rover.scenario import CameraScenario, LampScenario, SunScenario
from nav_nodes.simulation.sensors import exposed
from nav_nodes.world.grid import HeightGrid
from nav_nodes.world.shading import Sun

_FORWARD_CAMERA = np.array([[0, 0, 1.0], [-1, 0, 0], [0, -1, 0]])
_PITCH = np.radians(12)
_EXPOSURE = 0.9  # per square metre of mast height
_HIGHLIGHT = 0.8  # of full scale, where automatic exposure puts the brightest ground
_EXPOSURE_LAG = 0.6  # the share of its error, in the logarithm, that is left after a frame
_GAMMA = 2.2
_WHEELBASE = 1.0  # m from the middle to each wheel
SIDES = ("left", "right")


class Mast:
    def __init__(self, rng: np.random.Generator, camera: CameraScenario, lamp: LampScenario, sun: SunScenario) -> None:
        centre = 0.502 * camera.width, 0.497 * camera.height
        self.lens = ideal_lens(camera.width, camera.height, camera.field_of_view_deg, centre)
        self.mounts, self._noise = _mounts(camera), camera.noise
        self._renderer = SurfaceRenderer(rng, pixel_rays(self.lens))
        self._lamp = np.array([0.4, 0, camera.mast + lamp.offset])
        self._sun = Sun(sun.azimuth_deg, sun.elevation_deg) if sun.elevation_deg else None
        self._is_automatic = bool(self._sun) or camera.exposure == "automatic"
        self._gain = 0.0 if self._is_automatic else _EXPOSURE * lamp.power * camera.mast**2

    def capture(self, rng: np.random.Generator, ground: LunarGround, pose: Pose) -> list[np.ndarray]:
        """The left and the right image."""
        cameras = [pose @ self.mounts[f"stereo_{side}_optical"] for side in SIDES]
        radiances = self._renderer.render(self._in_view(ground, pose), cameras, self._sun or pose.apply(self._lamp))
        if self._is_automatic:
            wanted = _HIGHLIGHT / max(float(np.percentile(radiances[0][::4, ::4], 98)), 1e-6)
            self._gain = wanted * (self._gain / wanted or 1.0) ** _EXPOSURE_LAG
        return [exposed(rng, 255 * (self._gain * each).clip(0, 1) ** (1 / _GAMMA), self._noise) for each in radiances]

    def true_ranges(self, ground: LunarGround, pose: Pose) -> np.ndarray:
        """Of the left image's pixels; NaN in the sky."""
        return self._renderer.ranges(self._in_view(ground, pose), pose @ self.mounts["stereo_left_optical"])

    def _in_view(self, ground: LunarGround, pose: Pose) -> HeightGrid:
        bearings = heading_of(pose) + np.linspace(-1, 1, 7) * self._renderer.half_fan
        fan = pose.position[:2] + np.vstack([[0, 0], REACH * np.column_stack([np.cos(bearings), np.sin(bearings)])])
        return ground.tile(fan.min(axis=0) - 2, fan.max(axis=0) + 2)


def heading_of(pose: Pose) -> float:
    return float(np.arctan2(-pose.rotation[0, 1], pose.rotation[1, 1]))


def resting_pose(ground: LunarGround, stop: np.ndarray, heading: float) -> Pose:
    """On the plane that fits the ground under the wheels."""
    tile = ground.tile(stop - _WHEELBASE, stop + _WHEELBASE)
    x, y, z = (tile.points.reshape(-1, 3) - [*stop, 0]).T
    p, q, height = np.linalg.lstsq(np.column_stack([x, y, np.ones_like(x)]), z, rcond=None)[0]
    up = np.array([-p, -q, 1]) / np.sqrt(1 + p**2 + q**2)
    left = np.cross(up, [np.cos(heading), np.sin(heading), 0])
    left /= np.linalg.norm(left)
    return Pose(np.column_stack([np.cross(left, up), left, up]), np.append(stop, height))


def _mounts(camera: CameraScenario) -> dict[str, Pose]:
    ahead = rotation_matrix([0, _PITCH, 0]) @ _FORWARD_CAMERA
    askew = ahead @ rotation_matrix(np.radians(camera.misalignment_deg) * np.array([0.6, -0.6, 0.5]))
    return {
        "stereo_left_optical": Pose(ahead, np.array([0.4, camera.baseline / 2, camera.mast])),
        "stereo_right_optical": Pose(askew, np.array([0.4, -camera.baseline / 2, camera.mast])),
        "star_tracker": Pose(rotation_matrix([0.2, -1.1, 0]), np.array([-0.3, 0, 1.1])),
    }
