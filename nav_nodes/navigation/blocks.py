"""A mean made of named blocks, whose errors lie end to end in one error vector."""

from typing import Any, TypeVar

import numpy as np

from nav_nodes.geometry.pose import Pose

_Blocks = TypeVar("_Blocks", bound="Blocks")


class Blocks:
    """A block is a vector, a `Pose`, or anything with a `size` and a method `corrected(error)`.

    A table, such as that of the landmarks, is a block of `Rows`, each of which has `width` errors.
    """

    def __init__(self, **blocks: Any) -> None:
        self.blocks, self.size = blocks, 0
        self._slices: dict[str, slice] = {}
        for name, block in blocks.items():
            start, self.size = self.size, self.size + (6 if isinstance(block, Pose) else block.size)
            self._slices[name] = slice(start, self.size)

    def __getitem__(self, name: str) -> Any:
        return self.blocks[name]

    def __contains__(self, name: str) -> bool:
        return name in self.blocks

    def at(self, name: str) -> slice:
        """Where a block's errors lie in the error vector."""
        return self._slices[name]

    def columns(self, name: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The same for some rows of a table, shaped (rows, width)."""
        return np.arange(self.at(name).start, self.at(name).stop).reshape(-1, self[name].width)[rows]

    def replaced(self: _Blocks, **blocks: Any) -> _Blocks:
        """A block with a new name goes last."""
        return type(self)(**self.blocks | blocks)

    def corrected(self: _Blocks, error: np.ndarray) -> _Blocks:
        return type(self)(**{name: _corrected(block, error[self.at(name)]) for name, block in self.blocks.items()})


def _corrected(block: Any, error: np.ndarray) -> Any:
    if not len(error):
        return block
    if isinstance(block, np.ndarray):
        return block + error
    return block.moved(error) if isinstance(block, Pose) else block.corrected(error)
