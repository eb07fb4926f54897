"""Values that travel as flat arrays come back as they were sent."""

from dataclasses import asdict

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from nav_nodes.errors import InputError
from nav_nodes.estimators.small_body.outputs import BodyConstants, SurfacePoints
from nav_nodes.estimators.small_body.rbpf.outputs import Occupancy
from nav_nodes.geometry.camera import Pinhole
from nav_nodes.geometry.pose import Pose
from nav_nodes.missions.common import FramesConfig
from nav_nodes.navigation.outputs import Landmarks, ParticleCloud, SensorErrors, WheelSlip, WholeMap
from nav_nodes.ros.codecs import CODECS
from nav_nodes.ros.codecs.base import World
from nav_nodes.sensors.measurements import GroundRange
from nav_nodes.vision.odometry.stage import VisualStep
from nav_nodes.vision.stereo.disparity import Disparity, RectifiedPair, RectifiedRig
from nav_nodes.vision.stereo.rims import RimPoints
from nav_nodes.vision.terrain.fixes import FixRequest, TerrainFix, Ties
from nav_nodes.vision.tracking import StereoMatches, StereoTracks, Tracks
from nav_nodes.world.atlas import Atlas

WORLD = World(FramesConfig(), np.zeros(3))
IDS = np.array([2**60 + 1, 7])  # the first does not fit in a float
DESCRIPTORS = np.arange(256, dtype=np.uint8).reshape(2, 128)


def rows(*shape):
    return np.random.default_rng(0).normal(size=(2, *shape))


LENS = Pinhole(64, 48, 50.0, 51.0, 32.0, 24.0)
MATCHES = StereoMatches(LENS, Pose(np.eye(3), np.arange(3.0)), IDS, 2 * rows(2), rows())
VALUES = [
    Tracks(5, "camera", LENS, IDS, rows(2), rows(), 2 * rows(), DESCRIPTORS),
    StereoTracks(5, "left", LENS, IDS, rows(2), rows(), 2 * rows(), DESCRIPTORS, stereo=MATCHES),
    StereoTracks(5, "left", LENS, IDS, rows(2), rows(), 2 * rows(), DESCRIPTORS),
    GroundRange(5, "altimeter", 30.0, 0.1),
    RimPoints(5, "left", 20.0, (-0.5, 0.6), rows(3), rows(), 2 * rows(), 3 * rows(), np.array([0, 1])),
    RimPoints(5, "left"),
    VisualStep(2 * 10**9 + 5, "left", "", 10**9 + 4, Pose(np.eye(3), np.arange(3.0)), np.eye(6), 90),
    VisualStep(5, "left", "no_overlap"),
    WheelSlip(5, 1.2, 0.8, 0.33, True),
    RectifiedPair(Disparity(5, "left")),
    RectifiedPair(
        Disparity(
            5, "left", np.ones((2, 128), np.float32), RectifiedRig(Pinhole(128, 2, 9.0, 9.0, 4.0, 1.0), 0.25, np.eye(3))
        ),
        DESCRIPTORS,
        255 - DESCRIPTORS,
    ),
    FixRequest(5, Pose.identity(), np.eye(6), 80.0),
    TerrainFix(5, "", 9.0, Pose.identity(), np.eye(6), Ties(IDS, rows(2), rows(3), rows(3, 3))),
    TerrainFix(5, "no_match", 0.0, Pose.identity(), np.eye(6)),
    SensorErrors(5, ("a", "b"), rows(), 2 * rows()),
    Landmarks(5, IDS, rows(3)),
    WholeMap(5, rows(3), {4: Pose.identity()}),
    Atlas(5, rows(3), rows(3, 3), rows(3, 6), DESCRIPTORS),
    ParticleCloud(5, rows(3), rows(3)[:1]),
    SurfacePoints(5, rows(3), rows(3)),
    BodyConstants(5, *rows(3), *rows(3), 2.3, 0.1),
    Occupancy(5, rows(3), rows()),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_reading_undoes_writing(value):
    codec = CODECS[type(value)]
    message = deserialize_message(serialize_message(codec.write(value, WORLD)), codec.message)
    np.testing.assert_equal(asdict(codec.read(message)), asdict(value))


@pytest.mark.parametrize("points", [np.zeros(5), np.zeros(9), np.full(6, np.nan)])
def test_rows_that_are_too_few_too_many_or_not_finite_are_refused(points):
    codec = CODECS[Landmarks]
    with pytest.raises(InputError, match="an array"):
        codec.read(codec.write(Landmarks(5, IDS, points), WORLD))
