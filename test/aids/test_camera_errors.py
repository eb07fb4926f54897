"""The calibration errors' Jacobians, two views' motion, and the fit of the tracks' noise."""

import numpy as np
import pytest
from scipy import optimize

from nav_nodes.aids.camera.errors import pixel_jacobians, ray_jacobians, resection_jacobian
from nav_nodes.evaluation.track_noise import TrueView, fit_track_noise
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.geometry.two_view import TwoViews
from support import NADIR, finite_differences, random_pose

CAMERA, TWIST = Pinhole(640, 480, 500, 510, 322, 238), np.array([8.0, -5, 2, 0.2, -0.3, 0.4])


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    pose, pixels, depths = random_pose(rng), rng.uniform(20, 460, (30, 2)), rng.uniform(30, 60, (30, 1))
    return pose, pose.apply(depths * CAMERA.rays(pixels))


def photographed(pose, points, errors):
    """By a camera with those errors, each point at the moment at which its row is read."""
    camera, mounted = CAMERA.zoomed(1 + errors[3]), pose @ Pose(rotation_matrix(errors[:3]), np.zeros(3))
    rows = camera.project(mounted.apply_inverse(points))[:, 1]
    poses = [mounted @ Pose.along_arc(TWIST * errors[4] * row / CAMERA.height) for row in rows]
    return np.array([camera.project(then.apply_inverse(point)) for then, point in zip(poses, points, strict=True)])


def test_the_rays_jacobians_undo_what_the_errors_do_to_the_pixels(scene):
    pose, points = scene
    local = pose.apply_inverse(points)
    rays = local / local[:, 2:]
    by_ray = CAMERA.observe(Pose.identity(), rays)[2]
    numeric = finite_differences(lambda errors: photographed(pose, points, errors), 5)
    np.testing.assert_allclose(-by_ray @ ray_jacobians(CAMERA, rays, TWIST, 1 / local[:, 2]), numeric, atol=1e-4)
    np.testing.assert_allclose(pixel_jacobians(CAMERA, pose, points, TWIST)[..., 3:], numeric[..., 3:], atol=1e-4)


def test_a_resection_with_the_stated_camera_is_off_as_its_jacobian_says(scene):
    (pose, points), errors = scene, np.array([0, 0, 0, 1e-4, 1e-4])
    pixels = photographed(pose, points, errors)
    fit = optimize.least_squares(lambda step: (CAMERA.observe(pose.moved(step), points)[0] - pixels).ravel(), [0] * 6)
    np.testing.assert_allclose(resection_jacobian(CAMERA, pose, points, TWIST) @ errors, -fit.x, rtol=0.01, atol=1e-6)


def test_two_views_give_the_motion_in_spite_of_outliers_and_a_wrong_turn_costs_more(scene):
    rng, (pose, points) = np.random.default_rng(1), scene
    step = Pose(rotation_matrix([0.02, -0.03, 0.05]), np.array([3.0, 1, 0.5]))
    first, second = (each.apply_inverse(points) for each in (pose, pose @ step))
    distances = np.linalg.norm(first, axis=1)
    second[:2] += 1
    rays = [each / np.linalg.norm(each, axis=1)[:, None] + 3e-4 * rng.normal(size=(30, 3)) for each in (first, second)]
    views = TwoViews(*rays, 3e-4)
    fit = views.fit(step.rotation, 1e-3)
    assert fit.direction @ step.position > 0.999 * np.linalg.norm(step.position)
    assert np.median(views.inverse_depths(fit) * distances) == pytest.approx(np.linalg.norm(step.position), rel=0.03)
    assert views.fit(step.rotation.T, 1e-3).cost > fit.cost + 100


@pytest.mark.parametrize(("noise", "slip"), [(0.3, 0.0), (0.1, 1.0)])
def test_the_noise_that_was_put_into_tracks_is_measured(noise, slip):
    rng, tracks = np.random.default_rng(0), []
    poses = [Pose(NADIR, np.array([x, 0, 100.0])) for x in np.linspace(-20, 20, 12)]
    for point in rng.uniform(-10, 10, (120, 3)) * [1, 1, 0.1]:
        walk = slip * np.sqrt(40 / 11 / 100) * rng.normal(size=(12, 2)).cumsum(axis=0)
        pixels = [CAMERA.project(pose.apply_inverse(point)) for pose in poses] + walk + rng.normal(0, noise, (12, 2))
        tracks.append([TrueView(CAMERA, pose, 0.0, pixel, 0.0) for pose, pixel in zip(poses, pixels, strict=True)])
    measured = fit_track_noise(tracks)
    assert measured["pixel_sigma"] == pytest.approx(noise, rel=0.15)
    assert measured["track_slip"] == pytest.approx(slip, abs=0.2)
