import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from nav_nodes.geometry.frames import StaticTransform
from nav_nodes.geometry.moving_frames import Frames, MovingTransform
from nav_nodes.geometry.pose import Pose, rotation_matrix
from support import random_pose


def turned(angle):
    return Pose(rotation_matrix([0, 0, angle]), np.zeros(3))


def panning(stamps, angle=lambda stamp: stamp / 1000):
    frames = Frames()
    for stamp in stamps:
        frames.add(MovingTransform(stamp, "base", "camera", turned(angle(stamp))))
    return frames


def test_a_pan_and_tilt_head_is_interpolated_as_scipy_does():
    rng, frames = np.random.default_rng(0), Frames()
    foot, neck, eye = (random_pose(rng, 1) for _ in range(3))
    for link in (("base", "foot", foot), ("pan", "neck", neck), ("tilt", "camera", eye)):
        frames.add(StaticTransform(*link))
    joints = {("foot", "pan"): [0, 10, 20, 30], ("neck", "tilt"): [3, 10, 17, 24]}
    turns = {joint: Rotation.from_rotvec(0.3 * rng.normal(size=(4, 3))) for joint in joints}
    for joint, stamps in joints.items():
        for stamp, turn in zip(stamps, turns[joint].as_matrix(), strict=True):
            frames.add(MovingTransform(stamp, *joint, Pose(turn, np.zeros(3))))
    pan, tilt = (Pose(Slerp(joints[joint], turns[joint])(14).as_matrix(), np.zeros(3)) for joint in joints)
    expected = foot @ pan @ neck @ tilt @ eye
    np.testing.assert_allclose(frames.lookup("base", "camera", 14).step_to(expected), 0, atol=1e-9)
    assert frames.lookup("base", "camera") is None


@pytest.mark.parametrize(
    ("stamp", "is_known"), [(-15, True), (-30, False), (45, True), (150, False), (315, True), (330, False)]
)
def test_a_link_is_known_only_near_its_samples(stamp, is_known):
    found = panning([*range(0, 100, 10), *range(200, 310, 10)]).lookup("base", "camera", stamp)
    assert (found is not None) == is_known
    assert not is_known or np.allclose(found.rotation, turned(stamp / 1000).rotation)


def test_a_long_rest_does_not_push_out_the_motion_before_it():
    frames = panning(range(0, 100_000, 10), lambda stamp: min(stamp, 100) / 1000)
    for stamp, angle in ((55, 0.055), (50_000, 0.1)):
        np.testing.assert_allclose(frames.lookup("base", "camera", stamp).rotation, turned(angle).rotation, atol=1e-12)


@pytest.mark.parametrize("before", [range(1000, 1100, 10), [0, 10, 20, 10**15]])
def test_a_clock_that_jumps_back_or_one_wild_stamp_does_not_block_what_follows(before):
    frames = panning([*before, *range(30, 100, 10)])
    np.testing.assert_allclose(frames.lookup("base", "camera", 75).rotation, turned(0.075).rotation, atol=1e-12)


def test_neither_the_vehicles_own_pose_nor_a_loop_joins_a_sensor():
    frames = Frames()
    for parent, child in (("map", "base"), ("map", "camera"), ("a", "b"), ("b", "a")):
        frames.add(MovingTransform(0, parent, child, Pose.identity()))
    assert [frames.lookup("base", frame, 0) for frame in ("camera", "a")] == [None, None]
