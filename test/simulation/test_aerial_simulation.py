import cv2
import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.geometry.camera import Lens, Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.flights import ground_track
from nav_nodes.simulation.relief import mars_relief
from nav_nodes.simulation.render import GroundRenderer, pixel_rays
from nav_nodes.world.grid import HeightGrid
from support import NADIR, replay_with, write_raster

TINY = {"frames": 3, "camera.size": 64, "flight.altitude": 30}


def test_a_seed_fixes_the_recording(tmp_path):
    bags = [
        (api.simulate("aerial", tmp_path / str(n), seed=seed, settings=TINY) / "bag/bag.mcap").read_bytes()
        for n, seed in enumerate([1, 1, 2])
    ]
    assert bags[0] == bags[1] != bags[2]


@pytest.mark.parametrize("pattern", ["circular", "forward", "scanning"])
def test_tracks_run_at_unit_speed_along_their_heading(pattern):
    points, headings = ground_track(pattern, np.arange(0, 900, 0.1), 200, 50)
    np.testing.assert_allclose(
        np.diff(points, axis=0) / 0.1, np.column_stack([np.cos(headings), np.sin(headings)])[1:], atol=0.01
    )


def test_a_mark_is_rendered_where_opencv_projects_it():
    ground = HeightGrid(
        mars_relief(np.random.default_rng(0), (300, 300), 0.5, 1) - 3000, np.full(2, 3e6), np.diag([0.5, -0.5])
    )
    rows, columns = np.indices((300, 300))
    lens = Lens(Pinhole(200, 200, 200, 200, 101, 98), "plumb_bob", (-0.1, 0.02, 0, 0, 0))
    pose = Pose(NADIR, ground.points[150, 150] + [0, 0, 90]).moved(np.array([0, 0, 0, 0.1, -0.05, 0.6]))
    image = GroundRenderer(ground, np.exp(-((rows - 110) ** 2 + (columns - 190) ** 2) / 4), pixel_rays(lens)).render(
        pose
    )
    local = pose.apply_inverse(ground.points[110, 190])
    expected = cv2.projectPoints(local, np.zeros(3), np.zeros(3), lens.pinhole.matrix, np.array(lens.coefficients))[
        0
    ].ravel()
    np.testing.assert_allclose(
        [np.average(axis, weights=image) for axis in np.indices(image.shape)[::-1]], expected, atol=0.15
    )


@pytest.mark.slow
def test_a_users_dem_with_a_hole_can_be_flown_over(tmp_path):
    heights = mars_relief(np.random.default_rng(1), (360, 360), 2.0, 1)
    heights[170:185, 170:185] = np.nan
    settings = {
        "terrain.dem": str(write_raster(tmp_path / "own.tif", heights)),
        "frames": 30,
        "camera.size": 240,
        "flight.pattern": "forward",
    }
    flown = replay_with(api.simulate("aerial", tmp_path / "flight", settings=settings))
    assert flown.errors[10:].mean() < 0.6
    with pytest.raises(InputError, match="does not fit"):
        api.simulate("aerial", tmp_path / "far", settings=settings | {"flight.speed": 100})
