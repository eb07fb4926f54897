"""No constant assumes a size of scene, or a pace."""

from dataclasses import replace

import numpy as np
import pytest

from nav_nodes.errors import InputError
from nav_nodes.formats.site import load_site, site_text, site_values
from nav_nodes.geometry.frames import FrameTree
from nav_nodes.geometry.pose import Pose
from nav_nodes.motion.odometry_track import OdometryConfig
from nav_nodes.motion.relative_pose import RelativeMotion
from nav_nodes.motion.speed_bounds import SpeedBounds
from nav_nodes.runtime import recovery
from nav_nodes.sensors.altimeter import AltimeterDriver, AltimeterInterface
from nav_nodes.sensors.measurements import Frame, OdometryPose, RawAttitude, RawRange
from nav_nodes.stage import NANOSECONDS, Stage
from nav_nodes.timing.bag_order import jump_back
from nav_nodes.timing.cadence import Cadence
from nav_nodes.timing.timeline import Timeline
from nav_nodes.vision.stereo.matching import StereoConfig
from nav_nodes.vision.stereo.size import rig_scale
from nav_nodes.vision.stereo.stage import Stereo
from nav_nodes.world.dem import Dem
from scaling import Scale, scale_recording
from support import Bench

RBPF = {"small_body.estimator": "rbpf", "rbpf.particles": 100, "rbpf.motions": 100}
# The fixture, its settings, and the frames that take it past its first landmark or its first few keyframes.
SCENES = {
    "aerial": (
        "flight",
        {"sensors.camera.readout_time_sigma": 0},  # a readout's default is in seconds
        12,
    ),
    # Its visible camera's clock is 80 ms out, which slowed 100 times is far beyond ekf.time_offset_sigma.
    "lander": ("descent", {"sensors.camera.topic": "none"}, 20),
    "rover": ("traverse", {}, 11),
    "orbiter": ("revolution", {}, 30),
    "smoother": ("visit", {}, 8),
    "rbpf": ("visit", RBPF, 8),
}
SETTLED = {
    "lander": 4
}  # rows; its start takes a frame more or less, as the cameras' unknown delay matters more or less
EXTREMES = [(100, 0.01), (0.01, 100)]  # 10,000 times as fast, and as slow


@pytest.fixture(scope="module")
def scaled(tmp_path_factory):
    root = tmp_path_factory.mktemp("scaled")

    def scaled(recording, length, time):
        target = root / f"{recording.name}-{length}-{time}"
        return target if target.exists() else scale_recording(recording, target, length, time)

    return scaled


def rms(values):
    return np.sqrt(np.mean(values**2))


def assert_alike(flown, usual, length, settled=0):
    assert flown.statuses[settled:].tolist() == usual.statuses[settled:].tolist()
    assert 0.5 < rms(flown.errors) / length / rms(usual.errors) < 2
    assert flown.sigmas[-1] / length == pytest.approx(usual.sigmas[-1], rel=0.25)
    assert flown.inside_3sigma >= 0.9
    assert not (flown.nees[flown.statuses == "tracking"] > 36).any()


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.slow
def test_a_scene_starts_alike_at_any_size_and_pace(request, scaled, scene):
    name, settings, frames = SCENES[scene]
    recording = request.getfixturevalue(name)
    usual = Bench(recording, frames, settings).play()
    assert usual.statuses[-1] == "tracking"
    for length, time in EXTREMES:
        assert_alike(
            Bench(scaled(recording, length, time), frames, settings).play(), usual, length, SETTLED.get(scene, 0)
        )


@pytest.mark.long
@pytest.mark.parametrize("scene", SCENES)
def test_a_whole_scene_is_alike_at_any_size_and_pace(request, scaled, scene):
    name, settings, _ = SCENES[scene]
    recording = request.getfixturevalue(name)
    usual = Bench(recording, -1, settings).play()
    for length, time in [(0.01, 1), (100, 1), (1, 0.01), (1, 100)]:
        flown = Bench(scaled(recording, length, time), -1, settings).play()
        print(f"{length} x {time}: RMSE {rms(flown.errors) / length:.4g} m, against {rms(usual.errors):.4g} m")
        assert 0.5 < rms(flown.errors) / length / rms(usual.errors) < 2
        assert flown.inside_3sigma >= 0.9
        assert not (flown.nees[flown.statuses == "tracking"] > 36).any()


@pytest.mark.parametrize(("name", "silent"), [("revolution", RawAttitude), ("visit", OdometryPose)])
def test_an_outage_and_a_restart_widen_the_covariance_alike_at_any_size_and_pace(request, scaled, name, silent):
    def sigmas(recording, length):
        bench = Bench(recording, frames=6)
        last = bench.play(stop=4).estimates[-1]
        coasted = bench.play(start=4, skip=silent).estimates[-1]
        gap = recovery.GapModel.of(bench.estimator.entry.navigation, bench.site.parameters)
        resumed = gap.carried(last.state_in("map"), coasted.stamp)
        return [np.sqrt(np.diag(row.covariance)[:6]) / np.repeat([length, 1], 3) for row in (coasted, resumed)]

    recording = request.getfixturevalue(name)
    usual = sigmas(recording, 1)
    for length, time in EXTREMES:
        np.testing.assert_allclose(sigmas(scaled(recording, length, time), length), usual, rtol=0.1)


def test_a_length_that_a_site_file_gives_is_not_scaled_by_the_rig(traverse, scaled):
    def status(settings):
        return Bench(scaled(traverse, 100, 0.01), 1, settings).play().statuses[0]

    assert status({}) == "tracking"  # with a sigma of 100 m
    assert status({"filter.lost_sigma": 30.0}) == status({"rig.scale": 1.0}) == "lost"


@pytest.mark.parametrize(
    ("by_baseline", "height", "scale"),
    [(0.01, 0.02, 0.01), (0.5, 2.0, 1.0), (1.0, 0.0, 1.0), (3.0, None, 3.0)],
    ids=["a-small-rover", "a-narrow-pair-on-a-tall-mast", "base_link-at-the-cameras", "no-mount-yet"],
)
def test_the_rig_has_another_scale_only_if_its_mast_and_baseline_agree(by_baseline, height, scale):
    assert rig_scale(by_baseline, height) == scale


@pytest.mark.parametrize(("length", "time"), [(1, 1), *EXTREMES])
def test_a_rovers_odometry_reset_is_told_from_driving_at_any_size_and_pace(length, time):
    def accepts(metres):
        return pace.accepts(metres * length, time, np.eye(6)[0] * metres * length / time, length)

    pace = SpeedBounds(None)
    assert all(accepts(0.5) for _ in range(6))
    assert [accepts(metres) for metres in (400, 0.5, 400, 400, 0.5)] == [False, True, False, False, True]
    assert pace.unseen_speed(length) == pytest.approx(0.5 * length / time)
    assert [accepts(400) for _ in range(4)] == [False, False, True, True]


def test_a_rovers_odometry_jump_is_counted_and_widens_the_covariance(traverse):
    def reset(value):
        if not isinstance(value, OdometryPose):
            return value
        return replace(value, odom_from_frame=Pose(np.eye(3), np.array([5e3, 0, 0])) @ value.odom_from_frame)

    bench = Bench(traverse, frames=4)
    bench.play(stop=3)
    assert bench.play(start=3, tamper=reset).inside_3sigma == 1
    assert bench.estimator.statistics.refused["odometry_jumped"] == 1


def test_a_spacecrafts_odometry_is_judged_by_the_size_of_the_scene_and_a_jump_is_counted():
    counters = Stage()
    motion, steps = RelativeMotion(OdometryConfig(), np.zeros(3), 1.0, counters), []
    for index, x in enumerate([0, 4e5, 1e12]):  # 1.3 km/s, as at Vesta
        motion.add(300 * index * NANOSECONDS, Pose(np.eye(3), np.array([x, 0, 0])))
        steps.append(motion.since_last_frame(300 * index * NANOSECONDS, size=4e6).start_from_end.position[0])
    assert steps == pytest.approx([0, 4e5, 4e5])
    assert counters.refused == {"odometry_jumped": 1}


def test_a_small_body_needs_no_first_velocity_while_odometry_is_late(visit, scaled):
    flown = Bench(scaled(visit, 100, 0.01), frames=3).play(skip=OdometryPose)
    assert flown.inside_3sigma == 1


def test_an_altimeter_is_believed_as_far_as_it_says_it_reaches_and_its_noise_has_no_floor_in_metres():
    stage = AltimeterInterface(AltimeterDriver(0.0, 0.002))
    assert stage.on_range(RawRange(0, "laser", 4e8, 1, 1e9))[0].range == 4e8
    assert stage.on_range(RawRange(1, "laser", 0.05, 0, 1))[0].sigma == pytest.approx(1e-4)


def test_a_very_fast_sensors_silence_and_its_clock_stepping_back_are_noticed_within_a_second():
    stamps = [10 * NANOSECONDS + index * 10**6 for index in (*range(400), 0, 1, 2)]
    watch, jumps = Cadence(), []
    timeline = Timeline(lambda *_: None, jumps.append)
    for stamp in stamps:
        timeline.admit("camera", stamp, stamp)
    for stamp in stamps[:400]:
        watch.heard(stamp)
    assert (jumps, jump_back(np.array(stamps))) == ([stamps[0]], 400)
    assert [watch.silent(stamps[399] + periods * 10**6) for periods in (50, 150)] == [False, True]


@pytest.mark.parametrize(("period", "offset", "pairs"), [(6000, 0.5, True), (0.01, 0.009, False)])
def test_stereo_frames_pair_within_a_share_of_their_period(period, offset, pairs):
    stage = Stereo(StereoConfig(), FrameTree())
    for index in range(3):
        stage.on_left(Frame(round(index * period * NANOSECONDS), "left"))
    stage.on_right(Frame(round((2 * period + offset) * NANOSECONDS), "right"))
    assert ("pair_unusable" in stage.refused) == pairs  # they have no images


@pytest.mark.parametrize(
    ("unit", "factor"), [("m^3/s^2", 1000 / 16), ("m/s^2/sqrt(Hz)", 10 / 8), ("deg/s", 1 / 4), ("px", 1), ("", 1)]
)
def test_a_unit_gives_its_factor(unit, factor):
    assert Scale(length=10, time=4).of(unit) == pytest.approx(factor)


def test_scaling_takes_the_dem_keeps_empty_keys_and_fits_the_stamps_in_a_header(flight, tmp_path):
    source = scale_recording(flight, tmp_path / "source")
    (source / "site.yaml").write_text(
        site_text(site_values(source / "site.yaml")[1] | {"map.dem": "dem.tif", "replay.end": ""})
    )
    target = scale_recording(source, tmp_path / "target", 100, 1e7)
    old, new = (load_site(folder / "site.yaml").parameters for folder in (source, target))
    assert new.replay.end is None
    heights = [
        Dem(p.map).overview(np.array(p.initial.position[:2]), 9 * Dem(p.map).cell, 64).heights for p in (old, new)
    ]
    np.testing.assert_allclose(heights[1], 100 * heights[0])
    before, after = (np.loadtxt(folder / "truth.tum")[:, 0] for folder in (source, target))
    assert np.ptp(after) == pytest.approx(1e7 * np.ptp(before))
    assert after[-1] < 2**31
    with pytest.raises(InputError, match="outlast"):
        scale_recording(source, tmp_path / "too-slow", 1, 1e9)
