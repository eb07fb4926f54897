import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from oem import OrbitEphemerisMessage
from scipy.spatial.transform import Rotation

from kernels import icrf_from_equator, write_kernels
from nav_nodes import api
from nav_nodes.errors import InputError
from nav_nodes.evaluation.results import Columns, read_run
from nav_nodes.formats.site import load_site
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import skew
from nav_nodes.missions.sources import CameraSource
from nav_nodes.navigation.calibration import CAMERAS, with_pooled_mount, with_priors
from nav_nodes.navigation.initial import InitialState
from nav_nodes.sensors.measurements import Frame, RawAttitude
from nav_nodes.vision.tracking import FeatureTracker
from nav_nodes.world.atlas import read_atlas
from support import replay_with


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
