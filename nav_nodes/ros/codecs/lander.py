"""The lander mission's own messages."""

from typing import Any

from geometry_msgs.msg import Vector3
from nav_msgs.msg import Odometry
from planetary_nav import msg
from sensor_msgs.msg import Imu

from nav_nodes.formats.bags.messages import frame_of, stamp_of, xyz
from nav_nodes.navigation.estimate import Prediction
from nav_nodes.navigation.outputs import SensorErrors
from nav_nodes.ros.codecs.base import Codec, World, mirrored
from nav_nodes.ros.codecs.common import write_estimate
from nav_nodes.ros.fields import finite_array, header, named
from nav_nodes.sensors.measurements import ImuSample


def _write_sample(sample: ImuSample, _: World) -> Imu:
    rate, force = named(Vector3, sample.values[:3]), named(Vector3, sample.values[3:])
    message = Imu(header=header(sample.stamp, sample.frame_id), angular_velocity=rate, linear_acceleration=force)
    message.orientation_covariance[0] = -1  # there is no orientation
    return message


def _read_sample(message: Imu) -> ImuSample:
    values = finite_array(xyz(message.angular_velocity) + xyz(message.linear_acceleration), 6)
    return ImuSample(stamp_of(message), frame_of(message), values)


def _write_errors(errors: SensorErrors, world: World) -> Any:
    return mirrored(msg.SensorErrors, errors, world, header=header(errors.stamp, ""))


def _read_errors(message: Any) -> SensorErrors:
    columns = (finite_array(values, len(message.names)) for values in (message.values, message.sigmas))
    return SensorErrors(stamp_of(message), tuple(message.names), *columns)


CODECS: dict[type, Codec] = {
    ImuSample: Codec(Imu, _write_sample, _read_sample),
    Prediction: Codec(Odometry, lambda prediction, world: write_estimate(prediction, world).odometry),
    SensorErrors: Codec(msg.SensorErrors, _write_errors, _read_errors),
}
