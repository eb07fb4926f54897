"""A map of landmarks on a body, as it is saved from one run for another."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nav_nodes.errors import InputError

ATLAS_FORMAT_VERSION = 1
SHARED_ERRORS = 6
DESCRIPTOR_SIZE = 128
_SHAPES = {"points": (3,), "covariances": (3, 3), "loadings": (3, SHARED_ERRORS), "descriptors": (DESCRIPTOR_SIZE,)}


@dataclass(frozen=True, eq=False)
class Atlas:
    epoch: int
    """The stamp at which the body-fixed frame was the same as the map frame."""
    points: np.ndarray
    """Body-fixed."""
    covariances: np.ndarray
    """Of each point's own error."""
    loadings: np.ndarray
    """Each point's error also has these multiples of six unit errors that all points share."""
    descriptors: np.ndarray

    @staticmethod
    def empty(epoch: int) -> "Atlas":
        points, covariances, loadings, descriptors = (np.zeros((0, *shape)) for shape in _SHAPES.values())
        return Atlas(epoch, points, covariances, loadings, descriptors.astype(np.uint8))

    def to_bytes(self) -> bytes:
        buffer = io.BytesIO()
        np.savez_compressed(
            buffer,
            format_version=ATLAS_FORMAT_VERSION,
            epoch=self.epoch,
            **{name: getattr(self, name) for name in _SHAPES},
        )
        return buffer.getvalue()


def read_atlas(path: Path) -> Atlas:
    try:
        with np.load(path, allow_pickle=False) as file:
            if file["format_version"] > ATLAS_FORMAT_VERSION:
                raise InputError(
                    f"map.landmarks: {path} has format version {file['format_version']}; upgrade planetary-nav"
                )
            epoch, arrays = int(file["epoch"]), {name: file[name] for name in _SHAPES}
        for name, shape in _SHAPES.items():
            if arrays[name].shape != (len(arrays["points"]), *shape) or not np.isfinite(arrays[name]).all():
                raise ValueError(name)
    except OSError as error:
        raise InputError(f"map.landmarks: cannot read {path}: {error.strerror}") from None
    except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"map.landmarks: {path} is not a whole map; give the map.npz of an orbiter run") from None
    return Atlas(epoch, **arrays)
