"""Points Fast DDS at config/fastdds.xml."""

import os
from importlib import metadata

from nav_nodes.share import share_directory

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_KILTED_RCLPY = 9  # Kilted renamed the variable, and warns of the old name


def make_room_for_images() -> None:
    """Call before the first node is made. A profile of the user's own is left alone."""
    if any(os.environ.get(name) for name in PROFILE_VARIABLES):
        return
    try:
        older = int(metadata.version("rclpy").split(".")[0]) < _KILTED_RCLPY
    except metadata.PackageNotFoundError:
        older = True
    for name in PROFILE_VARIABLES[: 1 + older]:
        os.environ[name] = str(share_directory() / "config" / "fastdds.xml")
