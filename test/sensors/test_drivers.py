import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from nav_nodes.formats.bags.messages import read_attitude
from nav_nodes.geometry.pose import Pose, rotation_matrix
from nav_nodes.sensors.altimeter import AltimeterDriver, AltimeterInterface
from nav_nodes.sensors.imu import ImuDriver, ImuInterface
from nav_nodes.sensors.measurements import RawAttitude, RawImu, RawRange
from nav_nodes.sensors.star_tracker import StarTrackerDriver, StarTrackerInterface
from nav_nodes.simulation.lander.scenario import FlightScenario
from nav_nodes.simulation.lander.trajectory import Descent
from nav_nodes.simulation.lander.vehicle import MOUNTS

IN_G, IN_DEGREES = np.repeat([1, 1 / 9.80665], 3), np.repeat([180 / np.pi, 1], 3)
TURNED = Pose(rotation_matrix([0.3, -1, 2]), np.zeros(3))


@pytest.mark.parametrize(
    ("units", "config", "advice"),
    [
        (1, {}, []),
        (IN_G, {}, ["imu.accelerometer_scale to 9.80665"]),
        (IN_DEGREES, {}, ["imu.gyroscope_scale to 0.0174533"]),
        (IN_G * IN_DEGREES, {"accelerometer_scale": 9.80665, "gyroscope_scale": np.pi / 180}, []),
    ],
)
def test_an_imu_in_other_units_is_warned_of_and_never_rescaled_silently(units, config, advice):
    stage, exact = (
        ImuInterface(ImuDriver(**config), 1.315),
        Descent(FlightScenario(), 1).inertial(np.arange(1500) / 50, MOUNTS["imu"]),
    )
    given = [stage.on_imu(RawImu(tick * 20_000_000, "imu", row * units))[0].values for tick, row in enumerate(exact)]
    np.testing.assert_allclose(given, exact if config else exact * units)
    assert [text.rpartition("set ")[2] for text in stage.warnings.values()] == advice


def test_repeated_and_reordered_samples_are_dropped_and_counted():
    stage = ImuInterface(ImuDriver(time_offset=1e-6), 1.3)
    given = [sample.stamp for stamp in (1, 2, 2, 4, 3, 5) for sample in stage.on_imu(RawImu(stamp, "imu", np.ones(6)))]
    assert (given, stage.refused) == ([1001, 1002, 1004, 1005], {"imu_out_of_order": 2})


def test_a_range_in_millimetres_on_a_late_clock():
    stage = AltimeterInterface(AltimeterDriver(scale=1e-3, time_offset=-0.5))
    (reading,) = stage.on_range(RawRange(2 * 10**9, "beam", 12_500.0, 100.0, 40_000.0))
    assert (reading.stamp, reading.range) == (1_500_000_000, 12.5)
    assert not stage.on_range(RawRange(3 * 10**9, "beam", 41_000.0, 100.0, 40_000.0))


def test_sign_flips_drop_outs_and_an_inverse_attitude():
    stage, inverse = StarTrackerInterface(StarTrackerDriver()), StarTrackerInterface(StarTrackerDriver(scale=-1))
    readings = [RawAttitude(tick, "st", sign * TURNED.xyzw) for tick, sign in enumerate([1, -1, 0, np.nan, 1])]
    given = [attitude.map_from_sensor for reading in readings for attitude in stage.on_attitude(reading)]
    np.testing.assert_allclose(given, [TURNED.rotation] * 3)
    np.testing.assert_allclose(inverse.on_attitude(readings[0])[0].map_from_sensor, TURNED.rotation.T)


def test_an_attitude_may_come_as_an_imu_or_a_pose():
    def new(name, *fields):
        return get_typestore(Stores.ROS2_JAZZY).types[name.replace("/", "/msg/")](*fields)

    header, turn = (
        new("std_msgs/Header", new("builtin_interfaces/Time", 1, 0), "st"),
        new("geometry_msgs/Quaternion", *TURNED.xyzw),
    )
    pose = new("geometry_msgs/PoseStamped", header, new("geometry_msgs/Pose", None, turn))
    imu, blind = (new("sensor_msgs/Imu", header, turn, np.full(9, first), *[None] * 4) for first in (0.0, -1.0))
    for message in (pose, imu):
        np.testing.assert_array_equal(read_attitude(message)[0].xyzw, TURNED.xyzw)
    assert not StarTrackerInterface(StarTrackerDriver()).on_attitude(read_attitude(blind)[0])
