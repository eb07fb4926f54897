"""The fields of the standard messages that we read, as Jazzy has them.

`rosbags` has them too, but takes five times as long to load them, along with every other standard message.
They are the same in every distribution, except that Range gained `variance` after Humble.
"""

from functools import cache
from typing import Any

from nav_nodes.errors import InputError

_HEADER, _XYZ = "std_msgs/Header header", "float64 x, float64 y, float64 z"
_FIELDS = {
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Vector3Stamped": f"{_HEADER}, Vector3 vector",
    "geometry_msgs/Quaternion": f"{_XYZ}, float64 w",
    "geometry_msgs/QuaternionStamped": f"{_HEADER}, Quaternion quaternion",
    "geometry_msgs/Pose": "Point position, Quaternion orientation",
    "geometry_msgs/PoseStamped": f"{_HEADER}, Pose pose",
    "geometry_msgs/PoseWithCovariance": "Pose pose, float64[36] covariance",
    "geometry_msgs/PoseWithCovarianceStamped": f"{_HEADER}, PoseWithCovariance pose",
    "geometry_msgs/Transform": "Vector3 translation, Quaternion rotation",
    "geometry_msgs/TransformStamped": f"{_HEADER}, string child_frame_id, Transform transform",
    "geometry_msgs/Twist": "Vector3 linear, Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "Twist twist, float64[36] covariance",
    "geometry_msgs/TwistWithCovarianceStamped": f"{_HEADER}, TwistWithCovariance twist",
    "nav_msgs/Odometry": f"""{_HEADER}, string child_frame_id,
        geometry_msgs/PoseWithCovariance pose, geometry_msgs/TwistWithCovariance twist""",
    "sensor_msgs/CameraInfo": f"""{_HEADER}, uint32 height, uint32 width, string distortion_model,
        float64[] d, float64[9] k, float64[9] r, float64[12] p,
        uint32 binning_x, uint32 binning_y, RegionOfInterest roi""",
    "sensor_msgs/CompressedImage": f"{_HEADER}, string format, uint8[] data",
    "sensor_msgs/Image": f"""{_HEADER}, uint32 height, uint32 width, string encoding,
        uint8 is_bigendian, uint32 step, uint8[] data""",
    "sensor_msgs/Imu": f"""{_HEADER}, geometry_msgs/Quaternion orientation, float64[9] orientation_covariance,
        geometry_msgs/Vector3 angular_velocity, float64[9] angular_velocity_covariance,
        geometry_msgs/Vector3 linear_acceleration, float64[9] linear_acceleration_covariance""",
    "sensor_msgs/LaserScan": f"""{_HEADER}, float32 angle_min, float32 angle_max, float32 angle_increment,
        float32 time_increment, float32 scan_time, float32 range_min, float32 range_max,
        float32[] ranges, float32[] intensities""",
    "sensor_msgs/Range": f"""{_HEADER}, uint8 radiation_type, float32 field_of_view,
        float32 min_range, float32 max_range, float32 range, float32 variance""",
    "sensor_msgs/RegionOfInterest": "uint32 x_offset, uint32 y_offset, uint32 height, uint32 width, bool do_rectify",
    "tf2_msgs/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}


@cache
def standard_types() -> Any:
    """A `rosbags` type store of these messages."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore  # a live node does not need it

    types: dict[str, Any] = {}
    for name, fields in _FIELDS.items():
        types |= get_types_from_msg("\n".join(map(str.strip, fields.split(","))), name.replace("/", "/msg/"))
    (store := get_typestore(Stores.EMPTY)).register(types)
    return store


def add_standard_type(name: str) -> None:
    """Lets `standard_types` read another of ROS's standard messages, for a user's aid."""
    from rosbags.typesys import Stores, get_typestore

    store = standard_types()
    if name in store.types:
        return
    every = get_typestore(Stores.ROS2_JAZZY).fielddefs
    if name not in every:
        raise InputError(f"{name} is not a standard message, so a bag of it cannot be read")
    store.register({other: fields for other, fields in every.items() if other not in store.types})
