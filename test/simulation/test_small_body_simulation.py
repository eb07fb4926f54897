import numpy as np
import pytest
import trimesh

from nav_nodes import api
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.simulation.small_body.render import BodyRenderer
from nav_nodes.simulation.small_body.scenario import BodyScenario
from nav_nodes.simulation.small_body.shape import Surface
from support import NADIR, true_poses

CAMERA = Pinhole(200, 200, 2000, 2000, 99.5, 99.5)


def picture(mesh, phase_deg):
    renderer = BodyRenderer(np.random.default_rng(0), BodyScenario(reflectance="lambert"), Surface(mesh), CAMERA)
    sun = np.array([np.sin(np.radians(phase_deg)), 0, np.cos(np.radians(phase_deg))])
    return renderer.render(Pose(NADIR, np.array([0, 0, 4000.0])), sun)


@pytest.mark.parametrize("phase_deg", [0, 60, 90])
def test_a_sphere_shows_its_phase(phase_deg):
    lit = (picture(trimesh.creation.icosphere(4, 150), phase_deg) > 8).sum() / (np.pi * 75**2)
    assert lit == pytest.approx((1 + np.cos(np.radians(phase_deg))) / 2, abs=0.05)


def test_one_lobe_shadows_another():
    lobe, moon = trimesh.creation.icosphere(4, 100), trimesh.creation.icosphere(3, 30).apply_translation([130, 0, 230])
    assert picture(lobe, 45)[100, 100] > 60
    assert picture(lobe + moon, 45)[100, 100] < 1


def test_the_descent_ends_at_its_altitude(visit):
    end = true_poses(visit)[-1].position
    assert Surface(trimesh.load_mesh(visit / "truth.ply")).distance(end, -end / np.linalg.norm(end)) == pytest.approx(
        30, abs=4
    )


def test_a_shape_model_in_the_wrong_unit_or_format_is_refused(tmp_path):
    trimesh.creation.icosphere(2, 0.3).export(tmp_path / "small.obj")
    (tmp_path / "notes.obj").write_text("no shape here")
    settings = {"survey.turns": 0.01, "camera.size": 128}
    for name, remedy in (("small.obj", "shape_unit=km"), ("notes.obj", "not an OBJ"), ("none.obj", "no file")):
        with pytest.raises(api.InputError, match=remedy):
            api.simulate("small_body", tmp_path / "out", settings=settings | {"body.shape": str(tmp_path / name)})
    settings |= {"body.shape": str(tmp_path / "small.obj"), "body.shape_unit": "km"}
    start = true_poses(api.simulate("small_body", tmp_path / "out", settings=settings))[0].position
    assert np.linalg.norm(start) == pytest.approx(300 + 1.26 * 600, rel=0.01)
