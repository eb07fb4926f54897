"""The files that hold one sensor's readings."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.files.text import natural_order, printable
from nav_nodes.geometry.pose import Pose

CAMERAS, LOGS = ("camera", "thermal", "left", "right"), ("imu", "altimeter", "star_tracker", "odom", "truth")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".pgm", ".ppm", ".bmp")
_MOST_NAMED = 5


@dataclass
class SensorFiles:
    folder: Path | None = None
    """A folder with one file for each reading."""
    table: Path | None = None
    calibration: Path | None = None
    entry: str = ""
    """The camera's name in a calibration file that describes several."""
    mount: Pose | None = None
    """`base_from_sensor`, where the layout says and the calibration does not."""
    is_kitti: bool = False
    times: Path | None = None
    """KITTI's list of stamps, whose line n is for the file or the pose numbered n."""
    time_unit: int | None = None
    """In nanoseconds, where the user gave one for stamps that state none."""


def files_in(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """The folder's visible files with those suffixes, in natural order. Broken symbolic links are left out."""
    found = (file for file in folder.iterdir() if file.suffix.lower() in suffixes and not file.name.startswith("."))
    return sorted(filter(Path.is_file, found), key=natural_order)


def images_in(folder: Path) -> list[Path]:
    if not (images := files_in(folder, IMAGE_SUFFIXES)):
        raise InputError(f"{folder} has no images ({', '.join(IMAGE_SUFFIXES)})")
    return images


def some_of(names: Sequence[str]) -> str:
    """For a message: all of a few names, or the first of many and the last."""
    shown = names if len(names) <= _MOST_NAMED else [*names[: _MOST_NAMED - 2], "...", names[-1]]
    return printable(", ".join(shown))
