"""Numbers as people write them, with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable

_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-"} | dict.fromkeys("\u2019'", " "))
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?")
_PLAIN = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE | re.ASCII)
_ONLY_A_POINT = re.compile(r"-?\d+\.(\d{1,2}|\d{4,})", re.ASCII)  # most cells, and quick to tell
_OTHER = {".": ",", ",": "."}


class AmbiguousNumberError(ValueError):
    """Its message names both interpretations."""


def interpretations(cell: str) -> dict[str, str]:
    """For each decimal mark under which the cell is a number, that number in Python's notation."""
    if _ONLY_A_POINT.fullmatch(cell):
        return {".": cell}
    cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip().removesuffix("\xb0")
    if _SPACED.fullmatch(cell):
        cell = cell.replace(" ", "")
    found = {}
    for mark, other in _OTHER.items():
        if (other not in cell and _PLAIN.fullmatch(cell)) or _GROUPED[other].fullmatch(cell):
            found[mark] = cell.replace(other, "").replace(mark, ".")
    return found


class NumberStyle:
    """Infers a file's decimal mark from a sample of its cells. 1,234 is refused if the sample does not settle it."""

    def __init__(self, sample: Iterable[str] = ()) -> None:
        self._decimal: set[str] = set()
        self._grouping: set[str] = set()
        for cell in sample:
            if len(found := interpretations(cell)) == 1:
                self._decimal |= set(found)
                self._grouping |= {_OTHER[mark] for mark in found if _OTHER[mark] in cell}
        self._is_plain = "," not in self._decimal

    def plain(self, cell: str) -> str:
        """As Python writes numbers. Raises ValueError."""
        if self._is_plain and "," not in cell and _PLAIN.fullmatch(cell):
            return cell
        found = interpretations(cell)
        if not found:
            raise ValueError(f"{cell!r} is not a number")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        mark = "," if "," in cell else "."
        if self._decimal == {mark} or (mark == "." and not self._decimal):
            return found[mark]
        if self._decimal == {_OTHER[mark]} and mark in self._grouping:
            return found[_OTHER[mark]]
        raise AmbiguousNumberError(
            f"{cell!r} may be {found[mark]} or {found[_OTHER[mark]]}; use decimal points, and no thousands separators"
        )
