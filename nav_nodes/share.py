"""Finds the package's data: config/, launch/, msg/ and rviz/."""

from functools import cache
from pathlib import Path

from nav_nodes.errors import NavigationError


@cache
def share_directory() -> Path:
    """The checkout itself, or `share/planetary_nav` under the prefix that pip or colcon installed to."""
    here = Path(__file__).resolve()
    for candidate in (here.parents[1], *(parent / "share" / "planetary_nav" for parent in here.parents)):
        if (candidate / "package.xml").is_file() and (candidate / "config").is_dir():
            return candidate
    raise NavigationError(f"share/planetary_nav is not installed above {here.parent}; reinstall the package")
