"""Sensor readings, and what an estimator says of the vehicle."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, Quaternion, Twist, TwistWithCovariance, Vector3
from nav_msgs.msg import Odometry
from planetary_nav import msg
from sensor_msgs.msg import Imu
from std_msgs.msg import Empty

from nav_nodes.estimators.small_body.rbpf.outputs import FilteredPose
from nav_nodes.formats.bags.messages import frame_of, read_pose, stamp_of, xyz, xyzw
from nav_nodes.geometry.orbits import Elements
from nav_nodes.geometry.pose import Pose
from nav_nodes.navigation.estimate import Estimate, Prediction
from nav_nodes.navigation.outputs import OrbitReport, ParticleCloud, SensorErrors, WheelSlip
from nav_nodes.navigation.status import Status
from nav_nodes.ros.codecs.base import Codec, World, mirrored, mirroring
from nav_nodes.ros.fields import (
    finite_array,
    header,
    named,
    read_rows,
    read_uncertain_pose,
    stamped_pose,
    uncertain_pose_message,
)
from nav_nodes.sensors.measurements import Attitude, GroundRange, ImuSample
from nav_nodes.stage import EndOfInput


def _read_range(message: Any) -> GroundRange:
    return GroundRange(stamp_of(message), frame_of(message), *finite_array([message.range, message.sigma], 2).tolist())


def _write_attitude(attitude: Attitude, world: World) -> Any:
    orientation = named(Quaternion, Pose(attitude.map_from_sensor, np.zeros(3)).xyzw)
    return mirrored(msg.Attitude, attitude, world, orientation=orientation)


def _read_attitude(message: Any) -> Attitude:
    rotation = Pose.from_xyzw(np.zeros(3), xyzw(message.orientation)).rotation
    return Attitude(stamp_of(message), frame_of(message), rotation, finite_array([message.sigma], 1).item())


def _write_sample(sample: ImuSample, _: World) -> Imu:
    rate, force = named(Vector3, sample.values[:3]), named(Vector3, sample.values[3:])
    message = Imu(header=header(sample.stamp, sample.frame_id), angular_velocity=rate, linear_acceleration=force)
    message.orientation_covariance[0] = -1  # there is no orientation
    return message


def _read_sample(message: Imu) -> ImuSample:
    values = finite_array(xyz(message.angular_velocity) + xyz(message.linear_acceleration), 6)
    return ImuSample(stamp_of(message), frame_of(message), values)


def write_estimate(estimate: Estimate, world: World) -> Any:
    when = header(estimate.stamp, world.frames.map)
    twist = Twist(linear=named(Vector3, estimate.twist[:3]), angular=named(Vector3, estimate.twist[3:]))
    odometry = Odometry(
        header=when,
        child_frame_id=world.frames.base_frame,
        pose=uncertain_pose_message(estimate.map_from_base, estimate.covariance),
        twist=TwistWithCovariance(twist=twist, covariance=estimate.twist_covariance.ravel()),
    )
    status = msg.NavStatus(header=when, status=estimate.status.value, reason=estimate.reason)
    return msg.NavEstimate(odometry=odometry, status=status)


def _read_estimate(message: Any) -> Estimate:
    odometry, status = message.odometry, message.status
    twist = np.array(xyz(odometry.twist.twist.linear) + xyz(odometry.twist.twist.angular))
    pose, twist_covariance = read_uncertain_pose(odometry.pose), finite_array(odometry.twist.covariance, 6, 6)
    return Estimate(stamp_of(odometry), Status(status.status), status.reason, *pose, twist, twist_covariance)


def _write_filtered(filtered: FilteredPose, world: World) -> PoseStamped:
    return stamped_pose(filtered.stamp, world.frames.map, filtered.map_from_base)


def _write_errors(errors: SensorErrors, world: World) -> Any:
    return mirrored(msg.SensorErrors, errors, world, header=header(errors.stamp, ""))


def _read_errors(message: Any) -> SensorErrors:
    columns = (finite_array(values, len(message.names)) for values in (message.values, message.sigmas))
    return SensorErrors(stamp_of(message), tuple(message.names), *columns)


def _read_slip(message: Any) -> WheelSlip:
    numbers = finite_array([message.wheel_distance, message.visual_distance, message.slip_ratio], 3).tolist()
    return WheelSlip(stamp_of(message), numbers[0], numbers[1], numbers[2], message.is_slipping)


def _write_elements(report: OrbitReport, world: World) -> Any:
    return msg.OrbitalElements(header=header(report.stamp, world.frames.map), **asdict(report.elements))


def _read_elements(message: Any) -> OrbitReport:
    return OrbitReport(stamp_of(message), Elements(*(getattr(message, field.name) for field in fields(Elements))))


def _read_particles(message: Any) -> ParticleCloud:
    return ParticleCloud(stamp_of(message), *read_rows(message, points=(3,)), *read_rows(message, rims=(3,)))


CODECS: dict[type, Codec] = {
    GroundRange: mirroring(msg.GroundRange, _read_range),
    Attitude: Codec(msg.Attitude, _write_attitude, _read_attitude),
    ImuSample: Codec(Imu, _write_sample, _read_sample),
    EndOfInput: Codec(Empty, lambda *_: Empty(), lambda _: EndOfInput()),
    Estimate: Codec(msg.NavEstimate, write_estimate, _read_estimate),
    Prediction: Codec(Odometry, lambda prediction, world: write_estimate(prediction, world).odometry),
    FilteredPose: Codec(PoseStamped, _write_filtered, lambda pose: FilteredPose(stamp_of(pose), read_pose(pose.pose))),
    SensorErrors: Codec(msg.SensorErrors, _write_errors, _read_errors),
    WheelSlip: mirroring(msg.WheelSlip, _read_slip),
    OrbitReport: Codec(msg.OrbitalElements, _write_elements, _read_elements),
    ParticleCloud: mirroring(msg.ParticleCloud, _read_particles),
}
