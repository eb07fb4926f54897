"""Points Fast DDS at a profile in config/."""

import os
from importlib import metadata

from nav_nodes.share import share_directory

PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_KILTED_RCLPY = 9  # Kilted renamed the variable, and warns of the old name


def make_room_for_images() -> None:
    """Call before the first node is made. A profile of the user's own is left alone."""
    if not any(os.environ.get(name) for name in PROFILE_VARIABLES):
        use_profile("fastdds.xml")


def use_profile(file: str) -> None:
    """Fast DDS reads its profile only once in a process, when the first node is made."""
    try:
        older = int(metadata.version("rclpy").split(".")[0]) < _KILTED_RCLPY
    except metadata.PackageNotFoundError:
        older = True
    for name in PROFILE_VARIABLES[: 1 + older]:
        os.environ[name] = str(share_directory() / "config" / file)
