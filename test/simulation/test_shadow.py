from importlib import import_module

import cv2
import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.formats.bags.messages import read_image
from nav_nodes.geometry.pose import Pose
from nav_nodes.replay.recording import open_recording
from nav_nodes.simulation.shadow import Capsule, hidden_sunlight
from nav_nodes.world.shading import Sun


@pytest.mark.parametrize(("height", "sun_diameter_deg"), [(5, 0), (30, 0.5), (30, 4)])
def test_a_spheres_shadow_has_the_place_area_and_umbra_that_geometry_gives(height, sun_diameter_deg):
    """The Sun is 30 degrees high in the east, so the shadow lies west, and is twice as long as it is wide."""
    x, y = np.meshgrid(np.arange(-8, 8, 0.05) - np.sqrt(3) * height, np.arange(-4, 4, 0.05))
    ground, sphere = np.dstack([x, y, np.full_like(x, -height)]), [Capsule(np.zeros(3), np.zeros(3), 1.0)]
    hidden = hidden_sunlight(ground, sphere, Pose.identity(), Sun(90, 30), sun_diameter_deg)
    assert [np.average(axis, weights=hidden) for axis in (x, y)] == pytest.approx([-np.sqrt(3) * height, 0], abs=0.02)
    assert hidden.sum() * 0.05**2 == pytest.approx(2 * np.pi, rel=0.01)
    sphere_diameter_deg = np.degrees(2 / (2 * height))
    assert hidden.max() == pytest.approx(min(sphere_diameter_deg / max(sun_diameter_deg, 1e-9), 1) ** 2, abs=0.01)


@pytest.mark.parametrize(
    ("mission", "settings"),
    [
        ("aerial", {"frames": 2, "camera.size": 160, "flight.altitude": 30}),
        ("lander", {"flight.duration": 2, "flight.start_height": 45, "flight.end_height": 25}),
    ],
)
def test_the_shadow_is_seen_opposite_the_sun(tmp_path, mission, settings):
    def frames(span):
        lit = {"sun.azimuth_deg": 200, "sun.elevation_deg": 78, "shadow.span": span}
        with open_recording(api.simulate(mission, tmp_path / str(span), settings=settings | lit)) as opened:
            messages = [(item.topic.name, item.message) for item in opened.bag.messages()]
        images = [read_image(message)[0].pixels for name, message in messages if "camera/image" in name]
        return np.array(images, float), next(message for name, message in messages if "camera/camera_info" in name)

    (clear, info), (shaded, _) = frames(0), frames(4)
    mount = import_module(f"nav_nodes.simulation.{mission}.simulate").MOUNTS["camera_optical"]
    truth = np.loadtxt(tmp_path / "4/truth.tum")
    poses = [Pose.from_xyzw(row[1:4], row[4:]) for row in truth if row[0].is_integer()]
    for darkening, pose in zip(clear - shaded, poses, strict=True):
        darkening[darkening < 12] = 0  # the ringing of JPEG
        height = pose.position[2] if mission == "lander" else 30
        centre = (pose @ mount).apply_inverse(pose.position - height * Sun(200, 78).direction)
        matrix = np.reshape(info.k, (3, 3))
        expected = cv2.projectPoints(centre, np.zeros(3), np.zeros(3), matrix, np.array(info.d))[0].ravel()
        found = [np.average(axis, weights=darkening) for axis in np.indices(darkening.shape)[::-1]]
        assert found == pytest.approx(expected, abs=3)
        width = 2 * cv2.minEnclosingCircle(np.argwhere(darkening).astype(np.float32))[1]
        assert width == pytest.approx(4 * matrix[0, 0] / centre[2], rel=0.25)
