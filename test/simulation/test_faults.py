import numpy as np
import pytest

from nav_nodes import api
from nav_nodes.formats.bags.messages import read_image, stamp_of, xyz
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.simulation.faults import Fault, FaultInjector, read_faults
from nav_nodes.simulation.lander.cameras import ThermalCamera
from nav_nodes.simulation.pilot import Pilot
from nav_nodes.simulation.recorder import Recorder
from nav_nodes.stage import NANOSECONDS


class Wire(list):
    truth = pilot = None

    def send(self, topic, due, message):
        self.append((topic, due, message))


def ranges(kind, **options):
    """When each is due, its stamp, and which reading it holds."""
    recorder = Recorder(wire := Wire(), [Fault("altimeter", kind, start=2, duration=3, **options)])
    for second in range(7):
        recorder.range(second * NANOSECONDS, 100.0 + second, 1000)
    return [(due / 1e9, stamp_of(message) / 1e9, message.range - 100) for _, due, message in wire][2:]


@pytest.mark.parametrize(
    ("kind", "options", "sent"),
    [
        ("dropout", {}, [(5, 5, 5)]),
        ("delay", {"seconds": 1.5}, [(3.5, 2, 2), (4.5, 3, 3), (5, 5, 5), (5.5, 4, 4)]),
        ("frozen", {}, [(2, 2, 1), (3, 3, 1), (4, 4, 1), (5, 5, 5)]),
        ("bias", {"linear": (0.5, 0, 0)}, [(2, 2, 2.5), (3, 3, 3.5), (4, 4, 4.5), (5, 5, 5)]),
        ("stamp_slip", {"frames": 1}, [(2, 2, 1), (3, 3, 2), (4, 4, 3), (5, 5, 5)]),
        ("stamp_slip", {"frames": -1}, [(3, 2, 3), (4, 3, 4), (5, 5, 5)]),
    ],
)
def test_a_fault_holds_for_its_time_alone(kind, options, sent):
    assert ranges(kind, **options) == [*sent, (6, 6, 6)]


def test_a_transform_that_is_due_at_once_does_not_start_the_faults_clock():
    wire = Wire()
    injector = FaultInjector([Fault("altimeter", "dropout", start=1, duration=1)], 0, wire.send)
    injector.send("/tf", 0, "a gimbal's joint")
    for second in range(3):
        injector.send("/altimeter/range", (1000 + second) * NANOSECONDS, second)
    assert [message for _, _, message in wire] == ["a gimbal's joint", 0, 2]


def test_outliers_glare_and_an_imu_bias():
    faults = [Fault("altimeter", "outliers", share=0.2), Fault("thermal", "glare", share=0.3)]
    recorder = Recorder(wire := Wire(), [*faults, Fault("imu", "bias", angular_deg=(0, 0, 90))])
    recorder.imu(0, np.zeros(3), np.ones(3))
    recorder.camera(0, "thermal", ThermalCamera.lens, np.full((256, 320), 900, np.uint16))
    for tick in range(500):
        recorder.range(tick, 100.0, 1000)
    imu, _, image, *readings = (message for _, _, message in wire)
    assert xyz(imu.angular_velocity) == pytest.approx([0, 0, np.pi / 2])
    assert np.mean(read_image(image)[0].pixels == 65535) == pytest.approx(0.3, abs=0.01)
    assert np.mean([abs(reading.range - 100) > 9 for reading in readings]) == pytest.approx(0.2, abs=0.05)


def through_a_camera(kind, frames, **options):
    recorder = Recorder(wire := Wire(), [Fault("thermal", kind, **options)])
    for tick, frame in enumerate(frames):
        recorder.camera(tick, "thermal", ThermalCamera.lens, frame)
    return [read_image(message)[0].pixels for topic, _, message in wire if "image" in topic]


def scenes(dtype, count):
    low, high = (40, 160) if dtype == np.uint8 else (9000, 11000)
    return [np.random.default_rng(n).integers(low, high + 20 * n, (256, 320), dtype) for n in range(count)]


def as_recorded(frames):
    """Frames of 8 bits are stored as JPEG."""
    return through_a_camera("dropout", frames, share=0)


@pytest.mark.parametrize(("dtype", "options", "share"), [(np.uint8, {}, 0.4), (np.uint16, {"share": 0.7}, 0.7)])
def test_overexposure_is_a_gain_that_saturates_its_share(dtype, options, share):
    (scene,) = scenes(dtype, 1)
    spoiled, black = through_a_camera("overexposure", [scene, 0 * scene], **options)
    saturated = spoiled == np.iinfo(dtype).max
    assert saturated.mean() == pytest.approx(share, abs=0.015)
    assert np.corrcoef(as_recorded([scene])[0][~saturated], spoiled[~saturated])[0, 1] > 0.999
    assert not black.any()


@pytest.mark.parametrize(("dtype", "options", "share"), [(np.uint8, {}, 0.12), (np.uint16, {"share": 0.3}, 0.3)])
def test_a_vehicle_part_stays_in_place_with_fresh_noise(dtype, options, share):
    clean = scenes(dtype, 3)
    spoiled = through_a_camera("vehicle_part", clean, **options)
    covered = (np.array(spoiled) != as_recorded(clean)).any(axis=0)
    assert covered.mean() == pytest.approx(share, abs=0.002)
    first, _, last = (frame[covered].astype(float) for frame in spoiled)
    assert first.std() > 0.5 * clean[0].std()
    assert 0.01 < np.std(last - first) / first.std() < 0.1
    assert abs(np.mean(last - first)) < 1


def test_glare_with_no_share_fills_the_image():
    assert (through_a_camera("glare", scenes(np.uint8, 1))[0] == 255).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("faults: [{sensor: imu, kind: vehicle_part}]", "vehicle_part needs a camera"),
        ("faults: [{sensor: imu, kind: glare}]", "fault 1: glare needs a camera"),
        ("faults: [{sensor: imu, kind: dropout, strat: 3}]", "the nearest is 'start'"),
        ("faults: [{sensor: odom, kind: dropout}]", "there is no odom here"),
        ("faults: {sensor: imu}", "one list"),
        ("{format_version: 2, faults: []}", "upgrade"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, message):
    (tmp_path / "faults.yaml").write_text(text)
    with pytest.raises(api.InputError, match=message):
        read_faults(tmp_path / "faults.yaml", ["imu"])


def test_a_pilots_imu_agrees_with_differences_of_its_path():
    def command(second):
        return np.array([2, 1, -1, 0.1, 0, 0.3]) * (1 if second < 1 else -1)

    mount, step = Pose(rotation_matrix([0.4, 2, 0]), np.array([0.5, -0.3, 0.2])), 1e-3
    pilot, poses, samples = Pilot(command, Pose.identity(), np.ones(3)), [], []
    for second in np.arange(0, 4, step):
        samples.append(pilot.inertial(second, mount, 1.3))
        poses.append(pilot.pose(second) @ mount)
    for row in (500, 1300, 3900):
        before, now, after = poses[row - 10 : row + 11 : 10]
        force = (before.position - 2 * now.position + after.position) / 1e-4 + [0, 0, 1.3]
        rate = before.step_to(after)[3:] / 0.02
        np.testing.assert_allclose(samples[row], np.append(rate @ now.rotation, force @ now.rotation), atol=0.02)
    assert samples[-1][:3] @ mount.rotation.T == pytest.approx(command(4)[3:], abs=0.01)
