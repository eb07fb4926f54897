import cv2
import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.orbiter.globe import Globe
from nav_nodes.simulation.orbiter.render import GlobeRenderer
from nav_nodes.simulation.orbiter.scenario import SurfaceScenario


def test_a_spot_on_a_users_maps_is_rendered_at_its_latitude_longitude_and_height(tmp_path):
    rows, columns = np.indices((360, 720))
    cv2.imwrite(
        str(tmp_path / "albedo.png"),
        (60000 * np.exp(-((rows - 139.5) ** 2 + (columns - 389.5) ** 2) / 4)).astype(np.uint16),
    )
    cv2.imwrite(str(tmp_path / "relief.png"), np.full((90, 180), 200, np.uint8))
    maps = {"albedo_map": str(tmp_path / "albedo.png"), "relief_map": str(tmp_path / "relief.png")}
    globe = Globe(np.random.default_rng(0), SurfaceScenario(relief_scale=0.5, relief_offset=-50, **maps), radius=1000)
    camera, pose = (
        Pinhole(400, 300, 400, 400, 199.5, 149.5),
        Pose(np.array([[0, 0, -1.0], [1, 0, 0], [0, -1, 0]]), np.array([3.0, 0, 0])),
    )
    renderer = GlobeRenderer(globe, camera, nearest=0.05)
    image = renderer.render(pose, sun=np.array([1.0, 0, 0]))
    north, east = np.radians([20, 15])
    spot = 1.05 * np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    centroid = [np.average(axis, weights=image) for axis in np.indices(image.shape)[::-1]]
    np.testing.assert_allclose(centroid, camera.project(pose.apply_inverse(spot)), atol=0.2)
    assert not renderer.render(pose, sun=np.array([-1.0, 0, 0])).any()


def test_an_orbit_through_the_body_is_refused(tmp_path):
    with pytest.raises(InputError, match="periapsis"):
        api.simulate("orbiter", tmp_path, settings={"preset": "low_lunar", "orbit.eccentricity": 0.2})
