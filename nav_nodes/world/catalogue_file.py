"""Crater catalogues and their outlines, from tables as people save them."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.files.columns import LATITUDE, LENGTH, LONGITUDE, Column
from nav_nodes.files.tables import Table
from nav_nodes.parameters import Vector2, parameter
from nav_nodes.world.craters import Catalogue

MOST_CRATERS = 2_000_000
_CIRCLE = "(circimg|circ|circle)?"  # as in Robbins's catalogue
_COLUMNS = (
    Column("id", "(crater|landmark|feature)?(id|name|label|no|nr|number)|crater|landmark"),
    Column("x", "(cent(re|er)|map|pos|position|point)?x(cent(re|er)|coord(inate)?|pos)?|east(ing)?", LENGTH),
    Column("y", "(cent(re|er)|map|pos|position|point)?y(cent(re|er)|coord(inate)?|pos)?|north(ing)?", LENGTH),
    Column("latitude", "(cent(re|er))?lat(itude)?" + _CIRCLE, LATITUDE),
    Column("longitude", "(cent(re|er))?(lon|long|lng|longitude)" + _CIRCLE, LONGITUDE),
    Column("diameter", "(crater)?(diameter|diam|dia)" + _CIRCLE, LENGTH),
    Column("radius", "(crater)?(radius|rad)", LENGTH),
    Column("d", "d", LENGTH),  # these two may be depth and range, so they count only where no word is spelt out
    Column("r", "r", LENGTH),
)


@dataclass(frozen=True, kw_only=True)
class CatalogueSource:
    craters: Path | None = parameter(
        None, help="a table of id, x, y and diameter, or with latitude and longitude; with none, the rover dead-reckons"
    )
    outlines: Path | None = parameter(None, help="a table of id, x and y: points round the rims that were digitised")
    size_unit: Literal["unstated", "m", "km"] = parameter(
        "unstated", help="of the diameters, if their heading has none"
    )
    crs: str = parameter("", help="the map's projection, as PROJ names it")
    origin_deg: Vector2 | None = parameter(
        None, help="or else the latitude and east longitude of its origin, with x east", unit="deg", low=-360, high=360
    )
    latitudes: Literal["planetographic", "planetocentric"] = parameter(
        "planetographic", help="of origin_deg, of the catalogue and in the results, where crs has an ellipsoid"
    )
    body_radius: float = parameter(1737.4e3, help="for origin_deg; the Moon's", unit="m", low=1, high=1e8)

    @property
    def georeference(self) -> Any:
        if not (self.crs or self.origin_deg):
            return None
        import pyproj

        from nav_nodes.world.georeference import Georeference, read_crs

        crs = read_crs(self.crs or f"+proj=longlat +R={self.body_radius}")
        if self.origin_deg and crs.ellipsoid:
            return Georeference.round_point(crs, *self.origin_deg, self.latitudes)
        if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
            raise InputError("map.crs must be a projection in metres; or else set map.origin_deg")
        return Georeference(pyproj.Proj(crs), latitudes=self.latitudes)


def read_catalogue(source: CatalogueSource) -> Catalogue:
    key = "map.craters"
    if source.craters is None:
        if source.outlines:
            raise InputError("map.outlines needs the catalogue that it refines, in map.craters")
        return Catalogue([], np.zeros((0, 2)), np.zeros(0))
    try:
        table = Table(source.craters, _COLUMNS, most_rows=MOST_CRATERS)
        catalogue = _craters(table, source)
        key = "map.outlines"
        for name, points in _outlines(source) if source.outlines else ():
            catalogue.outline(name, points)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return catalogue


def _craters(table: Table, source: CatalogueSource) -> Catalogue:
    place = _place_columns(table, source)
    sizes = [name for name in ("diameter", "radius") if name in table] or [name for name in "dr" if name in table]
    table.require(*place, *sizes or ["diameter"])
    factors = [_to_radius(table, name, place, source) for name in sizes]
    names: dict[str, None] = {}
    values = array("d")
    for row in table:
        first, second, *stated = table.numbers(row, (*place, *sizes))
        radius, *others = (size * factor for size, factor in zip(stated, factors, strict=True))
        if radius <= 0:
            raise table.error(row[0], "a crater's size must be positive")
        if others and abs(others[0] / radius - 1) > 0.02:
            raise table.error(row[0], f"its diameter gives a radius of {radius:g} m, but its radius is {others[0]:g} m")
        name = (table.text(row, "id") if "id" in table else "") or f"line {row[0]}"
        if name in names and source.outlines:
            raise table.error(row[0], "to take outlines, each crater needs its own id")
        names[f"{name} (line {row[0]})" if name in names else name] = None
        values.extend((first, second, radius))
    if not names:
        raise InputError(f"{table.path} lists no craters")
    numbers = np.array(values).reshape(-1, 3)
    return Catalogue(list(names), _on_map(table, numbers[:, :2], place, source), numbers[:, 2])


def _place_columns(table: Table, source: CatalogueSource) -> tuple[str, str]:
    if "x" in table or "y" in table or not ("latitude" in table or "longitude" in table):
        return "x", "y"
    if not (source.crs or source.origin_deg):
        raise InputError(
            f"{table.path} is in degrees; set map.origin_deg to the start's [latitude, longitude], or map.crs"
        )
    return "latitude", "longitude"


def _to_radius(table: Table, name: str, place: tuple[str, str], source: CatalogueSource) -> float:
    """With no unit anywhere, sizes are in metres as x and y are. Beside degrees or km they could as well be km."""
    heading, half = table.headings[name], 0.5 if name[0] == "d" else 1.0
    if heading.scale is None and source.size_unit == "unstated":
        if place[0] == "latitude" or table.headings["x"].scale not in (None, 1):
            raise InputError(
                f"{table.path}: {heading.text!r} may be in m or in km; say which in the heading, or set map.size_unit"
            )
    elif heading.scale is None:
        return half * LENGTH[source.size_unit]
    return half


def _on_map(table: Table, numbers: np.ndarray, place: tuple[str, str], source: CatalogueSource) -> np.ndarray:
    if place[0] == "x":
        if len({table.headings[name].scale or 1 for name in place}) > 1 and None in (
            table.headings[n].scale for n in place
        ):
            raise InputError(f"{table.path}: only one of x and y states its unit; state both")
        return numbers
    if np.abs(numbers[:, 0]).max() > 90:
        raise InputError(f"{table.path} has a latitude beyond 90 degrees; are latitude and longitude swapped?")
    return source.georeference.from_site_degrees(*numbers.T)


def _outlines(source: CatalogueSource) -> Iterator[tuple[str, np.ndarray]]:
    assert source.outlines
    table, vertices = Table(source.outlines, _COLUMNS[:5], most_rows=MOST_CRATERS), defaultdict(list)
    table.require("id", *(place := _place_columns(table, source)))
    for row in table:
        vertices[table.text(row, "id")].append(table.numbers(row, place))
    return ((name, _on_map(table, np.array(points), place, source)) for name, points in vertices.items())
