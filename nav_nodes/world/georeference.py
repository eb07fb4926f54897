"""How map x and y stand to latitude and longitude."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.lazy import LazyModule

if TYPE_CHECKING:
    import pyproj
else:
    pyproj = LazyModule("pyproj")

Latitudes = Literal["planetographic", "planetocentric"]
_MOST_SCALE_ERROR = 0.005


def read_crs(text: str) -> pyproj.CRS:
    """The horizontal part."""
    try:
        crs = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{text[:80]!r} is not a coordinate system that PROJ knows: {str(error)[-120:]}") from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


def degrees_crs(crs: pyproj.CRS) -> pyproj.CRS:
    """Latitude and east longitude on the same body."""
    assert crs.ellipsoid
    return pyproj.CRS(proj="longlat", a=crs.ellipsoid.semi_major_metre, b=crs.ellipsoid.semi_minor_metre)


def planetographic(latitudes: np.ndarray | float, crs: pyproj.CRS, given_as: Latitudes) -> np.ndarray:
    """As PROJ takes them: the angle of the ellipsoid's normal, and not of the line from its centre."""
    return _stretched(latitudes, _squared_axis_ratio(crs) if given_as == "planetocentric" else 1.0)


def from_planetographic(latitudes: np.ndarray | float, crs: pyproj.CRS, wanted_as: Latitudes) -> np.ndarray:
    return _stretched(latitudes, 1 / _squared_axis_ratio(crs) if wanted_as == "planetocentric" else 1.0)


def _squared_axis_ratio(crs: pyproj.CRS) -> float:
    assert crs.ellipsoid
    return (crs.ellipsoid.semi_major_metre / crs.ellipsoid.semi_minor_metre) ** 2


def _stretched(latitudes: np.ndarray | float, ratio: float) -> np.ndarray:
    """Multiplies their tangents. What is no latitude is left as it is, for the caller to refuse."""
    if ratio == 1:
        return np.asarray(latitudes)
    angles = np.radians(np.clip(latitudes, -90, 90))
    return np.where(np.abs(latitudes) <= 90, np.degrees(np.arctan2(ratio * np.sin(angles), np.cos(angles))), latitudes)


@dataclass(frozen=True, eq=False)
class Georeference:
    """The map is a projection, turned by `turn` and with its origin moved to `anchor`."""

    projection: pyproj.Proj
    anchor: np.ndarray = field(default_factory=lambda: np.zeros(2))
    turn: np.ndarray = field(default_factory=lambda: np.eye(2))
    latitudes: Latitudes = "planetographic"
    """The site's own convention. Methods that do not name the site take and give planetographic ones."""

    @staticmethod
    def round_point(
        body: pyproj.CRS, latitude: float, longitude: float, latitudes: Latitudes = "planetographic"
    ) -> Georeference:
        """Stereographic, so that angles are true, and scale is within 0.1 % out to 6 % of the body's radius."""
        if abs(latitude) > 90:
            raise InputError(
                f"map.origin_deg has the latitude {latitude:g}; give the latitude first, then the longitude"
            )
        assert body.ellipsoid
        a, b = body.ellipsoid.semi_major_metre, body.ellipsoid.semi_minor_metre
        latitude, longitude = float(planetographic(latitude, body, latitudes)), (longitude + 180) % 360 - 180
        return Georeference(pyproj.Proj(proj="stere", lat_0=latitude, lon_0=longitude, a=a, b=b), latitudes=latitudes)

    @property
    def degrees_wkt(self) -> str:
        """The system that `to_degrees` gives. Earth's keeps its datum."""
        own = self.projection.crs.geodetic_crs
        is_plain = own and {(axis.direction, axis.unit_name) for axis in own.axis_info} == {
            ("east", "degree"),
            ("north", "degree"),
        }
        return (own if own and is_plain else degrees_crs(self.projection.crs)).to_wkt()

    def to_degrees(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and east longitudes; infinite off the projection."""
        plane = (xy - self.anchor) @ self.turn
        return self.projection(plane[..., 0], plane[..., 1], inverse=True)[::-1]

    def to_map(self, latitudes: np.ndarray | float, longitudes: np.ndarray | float) -> np.ndarray:
        plane = np.stack(self.projection(longitudes, latitudes), axis=-1)
        return np.nan_to_num(plane, posinf=np.nan, neginf=np.nan) @ self.turn.T + self.anchor

    def from_site_degrees(self, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
        return self.to_map(planetographic(latitudes, self.projection.crs, self.latitudes), longitudes)

    def as_site_latitude(self, latitude: float) -> float:
        return float(from_planetographic(latitude, self.projection.crs, self.latitudes))

    def scale_concern(self, xy: np.ndarray) -> str:
        """The rest of a sentence about the projection, if it is not true enough there."""
        error = np.abs(np.linalg.svd(self._stretch_at(xy)[1], compute_uv=False) - 1).max()
        return f"is {error:.1%} from true scale at the start" if error > _MOST_SCALE_ERROR else ""

    def true_at(self, xy: np.ndarray) -> Georeference:
        """A map that is true to scale round that point, which keeps its coordinates and its grid north."""
        local, stretch = self._stretch_at(xy)
        left, _, right = np.linalg.svd(stretch)
        return replace(self, projection=local.projection, anchor=xy, turn=left @ right)

    def true_north_deg(self, xy: np.ndarray) -> float:
        """Its direction at that point, clockwise from grid north."""
        return float(np.degrees(np.arctan2(*self._stretch_at(xy)[1][:, 1])))

    def _stretch_at(self, xy: np.ndarray) -> tuple[Georeference, np.ndarray]:
        latitude, longitude = self.to_degrees(xy)
        if not abs(latitude) <= 90:
            raise InputError(f"{xy.tolist()} is not on the map's projection")
        local = Georeference.round_point(self.projection.crs, float(latitude), float(longitude))
        steps = local.to_map(*self.to_degrees(xy + np.eye(2))) - local.to_map(latitude, longitude)
        return local, np.linalg.pinv(steps.T)
