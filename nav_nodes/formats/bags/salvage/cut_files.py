"""Files whose end never reached the disk."""

import os
from typing import BinaryIO

from nav_nodes.files.text import MEGABYTE


def written_size(file: BinaryIO) -> int:
    """The size without the trailing zeros that a file system leaves where data was never written."""
    for start in reversed(range(0, file.seek(0, os.SEEK_END), MEGABYTE)):
        file.seek(start)
        if written := file.read(MEGABYTE).rstrip(b"\0"):
            return start + len(written)
    return 0
