"""Files whose end never reached the disk."""

import os
from typing import BinaryIO

from nav_nodes.files.text import MEGABYTE


def written_size(file: BinaryIO) -> int:
    """Less the zeros that a file system gives for what was never written. The last message may end in a few too."""
    for start in reversed(range(0, file.seek(0, os.SEEK_END), MEGABYTE)):
        file.seek(start)
        if written := file.read(MEGABYTE).rstrip(b"\0"):
            return start + len(written)
    return 0
