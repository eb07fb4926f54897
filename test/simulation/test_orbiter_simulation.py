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


def test_rays_meet_a_flattened_body_where_they_meet_its_ellipsoid(tmp_path):
    axes, latitudes = np.array([1.1, 1.1, 0.8]), np.pi * (0.5 - (np.arange(1536) + 0.5) / 1536)
    radii = 1 / np.hypot(np.cos(latitudes) / axes[0], np.sin(latitudes) / axes[2])
    cv2.imwrite(str(tmp_path / "relief.tif"), np.tile(radii[:, None] - 1, 3072).astype(np.float32))
    globe = Globe(np.random.default_rng(0), SurfaceScenario(relief_map=str(tmp_path / "relief.tif")), radius=1)
    eye = np.array([2.5, 0, 2.5])
    rays = np.dstack([np.zeros((150, 150)), *np.meshgrid(*[np.linspace(-1.8, 1.8, 150)] * 2)]) - eye
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    points, hits = globe.meet(eye, rays)
    a, b, c = ((rays / axes) ** 2).sum(axis=2), rays @ (eye / axes**2), ((eye / axes) ** 2).sum() - 1
    depth = (b**2 - a * c) / a  # 1 through the centre, and 0 at the limb
    assert hits[depth > 0.01].all()
    assert not hits[depth < 0].any()
    exact = eye + rays * ((-b - np.sqrt(a * depth.clip(0))) / a)[..., None]
    np.testing.assert_allclose(points[depth > 0.02], exact[depth > 0.02], atol=2e-4)


def test_an_orbit_through_the_body_is_refused(tmp_path):
    with pytest.raises(InputError, match="periapsis"):
        api.simulate("orbiter", tmp_path, settings={"preset": "low_lunar", "orbit.eccentricity": 0.2})
