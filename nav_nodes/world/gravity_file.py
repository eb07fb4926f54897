"""Reads a gravity field from an ICGEM file or from a PDS SHADR table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from nav_nodes.errors import InputError
from nav_nodes.files.text import open_text
from nav_nodes.world.gravity_field import GravityField

_MOST_BYTES = 1 << 30
_MOST_HEADER_LINES = 2000
_Lines = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class _Header:
    mu: float
    radius: float
    degree: int
    is_normalised: bool


def read_gravity_field(path: Path, most_degree: int) -> GravityField:
    """Terms that change with time are taken as they are at their own epoch."""
    with open_text(path, _MOST_BYTES) as file:
        split = ((number, re.findall(r"[^\s,]+", line.lower())) for number, line in enumerate(file, 1))
        lines = ((number, words) for number, words in split if words and not words[0].startswith("#"))
        header = _header(path, lines)
        degree = min(header.degree, most_degree)
        coefficients = _coefficients(path, lines, degree)
    if not header.is_normalised:
        n, m = np.tril_indices(degree + 1)
        factorials = np.exp((scipy.special.gammaln(n + m + 1) - scipy.special.gammaln(n - m + 1)) / 2)
        coefficients[n, m] *= factorials / np.sqrt((2 - (m == 0)) * (2 * n + 1))
    coefficients[0] = 0
    if not np.abs(coefficients).max() < 1:
        raise InputError(f"{path} has a coefficient of 1 or more, so it is not a gravity field with no unit")
    return GravityField(header.mu, header.radius, coefficients)


def _number(word: str) -> float:
    return float(word.replace("d", "e"))  # Fortran's exponent


def _header(path: Path, lines: _Lines) -> _Header:
    try:
        header = _shadr_header(first) if len(first := next(lines)[1]) >= 6 and _is_number(first[0]) else None
        header = header or _icgem_header(first, lines)
    except (StopIteration, KeyError, ValueError, OverflowError):
        raise InputError(
            f"{path} is neither an ICGEM file, whose header gives the gravity constant, radius and max_degree, "
            "nor a PDS SHADR table; give the table itself, not its label"
        ) from None
    if not (header.mu > 0 and header.radius > 0 and header.degree >= 2):
        raise InputError(f"{path} must state a positive gravity constant and radius, and a degree of at least 2")
    return header


def _is_number(word: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.]+([ed][-+]?\d+)?", word))


def _shadr_header(words: list[str]) -> _Header:
    radius, mu, _, degree, _, normalisation = map(_number, words[:6])
    return _Header(mu * 1e9, radius * 1e3, int(degree), normalisation != 0)


def _icgem_header(first: list[str], lines: _Lines) -> _Header:
    values, words = {"norm": "fully_normalized"}, first
    for _ in range(_MOST_HEADER_LINES):
        if words[0].startswith("end_of_head"):
            break
        values[words[0].removeprefix("earth_")], words = (words[1:] or [""])[0], next(lines)[1]
    mu, radius, degree = (_number(values[key]) for key in ("gravity_constant", "radius", "max_degree"))
    return _Header(mu, radius, int(degree), values["norm"] != "unnormalized")


def _coefficients(path: Path, lines: _Lines, degree: int) -> np.ndarray:
    coefficients, last = np.zeros((degree + 1, degree + 1), complex), (0, 0)
    for number, words in lines:
        if words[0] in ("trnd", "dot", "acos", "asin"):
            continue
        try:
            n, m, cosine, sine = words[words[0] in ("gfc", "gfct") :][:4]
            if not 0 <= int(m) <= int(n):
                raise ValueError
            if int(n) <= degree:
                coefficients[int(n), int(m)] = complex(_number(cosine), -_number(sine))
        except ValueError:
            raise InputError(f"{path}, line {number}, is not a degree, an order and two coefficients") from None
        last = max(last, (int(n), int(m)))
    if last[0] < degree:
        raise InputError(f"{path} ends at degree {last[0]}, before the degree that it states; it may be cut short")
    return coefficients
