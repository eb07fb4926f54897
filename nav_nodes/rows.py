"""A table as a dataclass of arrays, each with one row for each item."""

from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

_Table = TypeVar("_Table", bound="Rows")


@dataclass(frozen=True, eq=False)
class Rows:
    def __getitem__(self: _Table, rows: np.ndarray) -> _Table:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def __add__(self: _Table, other: _Table) -> _Table:
        names = (column.name for column in fields(self))
        return type(self)(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))
