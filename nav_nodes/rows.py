"""A table as a dataclass of arrays, each with one row for each item."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

_Table = TypeVar("_Table", bound="Rows")


@dataclass(frozen=True, eq=False)
class Rows:
    __match_args__: ClassVar[tuple[str, ...]]
    """The fields' names in their order, which `dataclass` sets."""

    def __getitem__(self: _Table, rows: np.ndarray) -> _Table:
        return type(self)(*[getattr(self, name)[rows] for name in self.__match_args__])

    def __add__(self: _Table, other: _Table) -> _Table:
        return self.joined([self, other])

    @classmethod
    def joined(cls: type[_Table], tables: Sequence[_Table]) -> _Table:
        return cls(*[np.concatenate([getattr(table, name) for table in tables]) for name in cls.__match_args__])


def is_in(ids: np.ndarray, others: np.ndarray) -> np.ndarray:
    """As `np.isin`, which takes five times as long for a frame's tracks."""
    others = np.sort(others)
    return others[others[:-1].searchsorted(ids)] == ids if len(others) else np.zeros(len(ids), bool)


def shared_rows(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each id that is in both lies in the first and in the second, by rising id. Neither may repeat one."""
    return np.intersect1d(first, second, assume_unique=True, return_indices=True)[1:]
