import struct
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from scipy.spatial.transform import Rotation

from kernels import icrf_from_equator, write_kernels
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.estimators.orbiter.ekf import OrbitEkf
from nav_nodes.evaluation.results import Columns, read_run
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import rotation_matrix, skew
from nav_nodes.missions.sources import CameraSource
from nav_nodes.models.measurement.attitude import AttitudeTrack
from nav_nodes.models.measurement.bearing import BodyLandmarks, bearing_model, frames_along
from nav_nodes.models.motion.unknown_forces import UnknownForces, UnknownForcesConfig
from nav_nodes.navigation.calibration import CAMERAS, with_pooled_mount, with_priors
from nav_nodes.navigation.initial import InitialState
from nav_nodes.sensors.measurements import Frame, RawAttitude
from nav_nodes.vision.tracking import FeatureTracker
from nav_nodes.world.atlas import Atlas, read_atlas
from nav_nodes.world.body import RoundBody
from nav_nodes.world.forces import Forces
from nav_nodes.world.surroundings import SteadySpin
from support import finite_differences, replay_with

BY_CAMERA = 0.01 * np.random.default_rng(1).normal(size=(5, 3, 5))


@pytest.fixture
def ekf():
    """Five landmarks that have just started."""
    rng, orbit = np.random.default_rng(0), np.array([2.2e6, 0, 0, 0, 1400, 300])
    start = InitialState(tuple(orbit[:3]), (0, 0, 0, 1), 1e3, 0.1, tuple(orbit[3:]), 1.0).state_in("map")
    prior = with_priors(start, {CAMERAS: CameraSource().error_priors("camera")})
    ekf = OrbitEkf(RoundBody(4.9e12, 1.7e6), prior, Atlas.empty(0))
    directions = np.array([-1, 0, 0]) + 0.3 * rng.normal(size=(5, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    ekf.new_attitude(1e-4)
    new = BodyLandmarks.seen(np.arange(5), orbit[:3], directions, np.full(5, 5e5), np.ones((5, 128), np.uint8))
    ekf.start_landmarks(new, np.eye(3), BY_CAMERA, np.full(5, 1e-4), np.full(5, 2e4))
    return ekf


def predict(ekf, seconds, white_noise):
    unknown = UnknownForces(UnknownForcesConfig(), Forces(ekf.body, SteadySpin(ekf.body, 0)), white_noise)
    ekf.move(*unknown.predict(np.append(ekf.orbit, ekf.state["forces"]), 0, seconds * 10**9))


def test_the_bearings_jacobian_matches_finite_differences(ekf):
    predict(ekf, 60, 0)
    turn = rotation_matrix([0, 0, 0.01])
    rays = ekf.landmarks.points @ turn - ekf.orbit[:3]
    axes = frames_along(rays / np.linalg.norm(rays, axis=1, keepdims=True) @ turn.T)
    model = ekf.linearised(partial(bearing_model, np.arange(5), axes, np.full(5, 1e-4), BY_CAMERA, turn, 0.0))
    scales = np.sqrt(np.diag(ekf.covariance))
    numeric = -finite_differences(lambda step: model(step * scales)[0], len(scales), 1e-3)
    np.testing.assert_allclose(model(0 * scales)[1] * scales, numeric, atol=1e-4)


def test_a_stored_landmark_keeps_the_covariance_that_it_would_have_in_the_filter(ekf):
    ekf.stored = ekf.as_stored(np.array([0]))
    for _ in range(5):
        predict(ekf, 300, 1e-2)
    stored, jacobian, places = ekf.stored, ekf.landmarks.point_jacobians[0], ekf.state.columns("landmarks")[0]
    cross = stored.regressions[0] @ ekf.core_covariance
    np.testing.assert_allclose(cross, jacobian @ ekf.covariance[places, ekf.core], atol=1e-2)
    np.testing.assert_allclose(
        stored.covariances[0] + stored.drifts[0] + cross @ stored.regressions[0].T,
        jacobian @ ekf.covariance[np.ix_(places, places)] @ jacobian.T,
        rtol=1e-6,
    )


@pytest.mark.parametrize("sure_axis", [0.0, 1.5])
def test_the_pooled_mount_is_the_mean_that_sampling_gives(sure_axis):
    start = InitialState((2e6, 0, 0), (0, 0, 0, 1), 1e3, 0.1, (0, 1500, 0), 1.0).state_in("map")
    prior = with_priors(start, {CAMERAS: CameraSource().error_priors("camera")})
    rows, sigma = np.eye(prior.mean.size)[prior.mean.at(CAMERAS)][:3], np.radians(CameraSource().mount_sigma_deg)
    seen, noise = sigma * np.array([1, sure_axis, 0]), sigma * np.array([1.2, 0.3, 0.3])
    gain = prior.covariance @ rows.T / (sigma**2 + noise**2)
    state = replace(
        prior, mean=prior.mean.corrected(gain @ seen), covariance=prior.covariance - gain @ rows @ prior.covariance
    )
    rng = np.random.default_rng(0)
    mounts = sigma * rng.choice(np.geomspace(0.02, 2, 15), (10**6, 1)) * rng.normal(size=(10**6, 3))
    sampled = np.average(mounts, 0, np.exp(-(((mounts - seen) / noise) ** 2).sum(axis=1) / 2))
    np.testing.assert_allclose(with_pooled_mount(state, prior).mean[CAMERAS][:3], sampled, atol=0.02 * sigma)


@pytest.fixture(scope="module")
def orbited(revolution, tmp_path_factory):
    folder = tmp_path_factory.mktemp("orbited")
    settings = {"unknown_forces.roughness": 0, "unknown_forces.tide": 0}  # this Moon has neither
    api.run(
        revolution, folder, settings=settings | {"ephemeris.center_name": "MOON\nX = 1", "ephemeris.ref_frame": "ICRF"}
    )
    return read_run(folder)


def test_it_coasts_through_the_night_and_recognises_landmarks_an_orbit_later(orbited):
    statuses = "".join(status[0] for status in orbited.statuses)
    assert "t" * 30 + "d" * 30 in statuses
    assert "d" * 30 + "t" * 60 in statuses
    assert orbited.summary["stages"]["orbital_slam"]["used"]["recognitions"] > 20
    assert orbited.summary["errors"]["final_m"] < 2500
    assert orbited.summary["errors"]["inside_3sigma"] > 0.9
    assert Columns(orbited.folder / "elements.csv").numbers("semi_major_axis")[-1, 0] == pytest.approx(
        3414.5e3, abs=2e3
    )
    assert np.median(np.abs(np.linalg.norm(read_atlas(orbited.folder / "map.npz").points, axis=1) - 1737.4e3)) < 4e3


def test_another_reader_finds_the_same_states_in_the_ephemeris(orbited):
    states = list(OrbitEphemerisMessage.open(orbited.folder / "trajectory.oem").states)
    np.testing.assert_allclose(
        [1000 * state.position for state in states], orbited.trajectory.positions, atol=1e-3, rtol=0
    )
    assert states[0].epoch.isot.startswith("2030-03-17T17:46:40")


def test_with_kernels_the_ephemeris_has_a_standard_frame_and_centre(revolution, tmp_path):
    api.run(revolution, tmp_path / "run", settings=write_kernels(tmp_path / "kernels"), end=600, report=False)
    (segment,) = OrbitEphemerisMessage.open(tmp_path / "run/trajectory.oem").segments
    assert (segment.metadata["REF_FRAME"], segment.metadata["CENTER_NAME"]) == ("ICRF", "MOON")
    expected = read_run(tmp_path / "run").trajectory.positions @ icrf_from_equator().T
    np.testing.assert_allclose([1000 * state.position for state in segment.states], expected, atol=1e-3, rtol=0)


def test_beyond_the_kernels_it_is_lost_and_says_why(revolution, tmp_path):
    flown = replay_with(
        revolution, write_kernels(tmp_path, days=0.01), lambda v, seconds: v if seconds < 1500 else None
    )
    assert flown.statuses[5] == "tracking"
    assert flown.statuses[-1] == "lost"
    assert "do not cover this time" in flown.estimates[-1].reason


@pytest.mark.slow
def test_a_saved_map_fixes_another_orbit_under_another_sun(orbited, tmp_path):
    other = {"orbit.inclination_deg": 105, "orbit.eccentricity": 0.3, "surface.sun_longitude_deg": 180}
    same_ground = {"minutes": 12, "camera.period": 120, "camera.width": 640}
    later = api.simulate("orbiter", tmp_path, seed=1, settings=same_ground | other)
    known = {"sensors.camera.focal_sigma_fraction": 0}  # or the height over the map is no better known than that
    alone, mapped = (replay_with(later, known | each) for each in ({}, {"map.landmarks": orbited.folder / "map.npz"}))
    assert mapped.statuses[0] == "tracking"
    assert mapped.sigmas[-1] < 0.3 * alone.sigmas[-1]
    assert mapped.inside_3sigma == 1


def test_what_is_not_a_map_is_refused(orbited, tmp_path):
    (tmp_path / "cut.npz").write_bytes((orbited.folder / "map.npz").read_bytes()[:900])
    np.savez(tmp_path / "later.npz", format_version=2)
    for name, message in (("cut.npz", "not a whole map"), ("later.npz", "upgrade"), ("absent.npz", "cannot read")):
        with pytest.raises(InputError, match=message):
            read_atlas(tmp_path / name)


@pytest.mark.slow
def test_a_star_tracker_outage_is_coasted_through(revolution):
    def outage(value, seconds):
        return None if seconds > 6000 or (isinstance(value, RawAttitude) and 2000 < seconds < 3500) else value

    flown = replay_with(revolution, tamper=outage)
    assert "star tracker" in flown.estimates[25].reason
    assert flown.statuses[40] == "tracking"
    assert flown.inside_3sigma >= 0.9


def test_one_wild_attitude_is_not_published_but_a_slew_is_followed():
    def angles(offsets):
        """Each row's error and sigma, for a steady turn whose readings have those offsets about another axis."""
        track, rows = AttitudeTrack(np.eye(3), 0.1), []
        for number, offset in enumerate(offsets):
            steady = rotation_matrix([0, 0, 0.01 * number])
            track.add_gated(number * 10**10, rotation_matrix([offset, 0, 0]) @ steady, 1e-4, 2e-3)
            pointing = track.at(number * 10**10, 0, 2e-3)
            rows.append((np.linalg.norm(pointing.rotation - steady) / np.sqrt(2), pointing.sigma))
        return np.array(rows).T

    errors, sigmas = angles([0, 0, 0, 0.2, 0, 0])
    assert errors.max() < 1e-9
    assert sigmas[3] > 0.19 > 0.001 > sigmas[4]
    followed, sigmas = angles([0, 0, 0, 0.1, 0.2, 0.4, 0.5])
    np.testing.assert_allclose(followed[4:], [0.2, 0.4, 0.5], rtol=0.02)
    assert sigmas[3] > 0.09 > 0.001 > sigmas[4:].max()


@pytest.mark.slow
def test_a_star_trackers_outlier_is_counted_and_moves_no_row(revolution):
    def outlier(value, seconds):
        if isinstance(value, RawAttitude) and seconds == 2400:
            return replace(value, xyzw=(Rotation.from_rotvec([0.2, 0, 0]) * Rotation.from_quat(value.xyzw)).as_quat())
        return value if seconds < 3200 else None

    flown = replay_with(revolution, tamper=outlier)
    assert flown.statistics["orbital_slam"].refused["attitude_outlier"] == 1
    assert np.abs(flown.estimates[20].map_from_base.step_to(flown.truth[20])[3:]).max() < 0.02
    assert flown.statuses[19:23].tolist() == ["tracking", "degraded", "tracking", "tracking"]


def colmap_poses(path):
    """camera_from_body by file name."""
    data, offset, poses = path.read_bytes(), 8, {}
    for _ in range(struct.unpack_from("<Q", data)[0]):
        _, w, x, y, z, *translation, _ = struct.unpack_from("<i7di", data, offset)
        end = data.index(b"\0", offset + 64)
        poses[data[offset + 64 : end].decode()] = Rotation.from_quat([x, y, z, w]).as_matrix(), np.array(translation)
        offset = end + 9 + 24 * struct.unpack_from("<Q", data, end + 1)[0]
    return poses


def test_real_dawn_frames_are_tracked_along_their_epipolar_lines(shared):
    folder = shared / "data/vesta"
    camera, poses = (
        Pinhole(*struct.unpack("<QiiQQ4d", (folder / "cameras.bin").read_bytes())[3:]),
        colmap_poses(folder / "images.bin"),
    )
    tracker, before = (
        FeatureTracker(load_site(shared / "recordings/orbiter/site.yaml").parameters.tracking),
        None,
    )
    for stamp, name in enumerate(sorted(poses)):
        tracks = tracker.on_frame(
            Frame(stamp, "camera", cv2.imread(str(folder / "images" / name), cv2.IMREAD_GRAYSCALE), camera)
        )[0]
        if before:
            _, old, new = np.intersect1d(before[0].ids, tracks.ids, return_indices=True)
            rotation = poses[name][0] @ before[1][0].T
            lines = camera.rays(before[0].pixels[old]) @ (skew(poses[name][1] - rotation @ before[1][1]) @ rotation).T
            errors = camera.fx * np.abs((lines * camera.rays(tracks.pixels[new])).sum(axis=1)) / np.hypot(*lines.T[:2])
            print(f"{name}: {len(errors)} tracks, median {np.median(errors):.2f} px")
            assert len(errors) >= (200 if stamp < 3 else 30)  # the data set lacks the frame before the last
            assert np.median(errors) < 0.5
        before = tracks, poses[name]
    assert stamp == 3
