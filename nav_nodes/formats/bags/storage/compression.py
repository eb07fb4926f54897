"""Decompression. Unlike the bag libraries' own, it bounds its output, and gives what it can of a cut-off stream."""

import bz2
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import lz4.frame

from nav_nodes.formats.bags.storage.base import MOST_RECORD_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}
_STEP = 2**22


def decompress(method: str, data: bytes | memoryview) -> bytes | memoryview:
    """Raises ValueError."""
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise ValueError(f"its compression {method!r} is not supported")
    decompressor = _DECOMPRESSORS[method]()
    parts: list[bytes] = []
    try:
        while part := decompressor.decompress(b"" if parts else bytes(data), _STEP):
            parts.append(part)
            if len(parts) * _STEP > MOST_RECORD_BYTES:
                raise ValueError("it is too large")
            if decompressor.eof:
                break
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise ValueError(str(error)) from None
    return b"".join(parts)


def decompress_file(source: Path, target: Path) -> bool:
    """Returns whether the source was complete. If not, the target holds what came before the damage."""
    with zstd.open(source) as packed, target.open("wb") as plain, suppress(EOFError, zstd.ZstdError):
        shutil.copyfileobj(packed, plain, 2**12)
        return True
    return False
