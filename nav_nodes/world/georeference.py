"""How map x and y stand to latitude and longitude."""

from dataclasses import dataclass, field

import numpy as np
import pyproj

from nav_nodes.errors import InputError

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


@dataclass(frozen=True, eq=False)
class Georeference:
    """The map is a projection, turned by `turn` and with its origin moved to `anchor`."""

    projection: pyproj.Proj
    anchor: np.ndarray = field(default_factory=lambda: np.zeros(2))
    turn: np.ndarray = field(default_factory=lambda: np.eye(2))

    @staticmethod
    def round_point(body: pyproj.CRS, latitude: float, longitude: float) -> "Georeference":
        """Stereographic, so that angles are true, and scale is within 0.1 % out to 6 % of the body's radius."""
        if abs(latitude) > 90:
            raise InputError(
                f"map.origin_deg has the latitude {latitude:g}; give the latitude first, then the longitude"
            )
        assert body.ellipsoid
        a, b = body.ellipsoid.semi_major_metre, body.ellipsoid.semi_minor_metre
        return Georeference(pyproj.Proj(proj="stere", lat_0=latitude, lon_0=(longitude + 180) % 360 - 180, a=a, b=b))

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

    def scale_concern(self, xy: np.ndarray) -> str:
        """The rest of a sentence about the projection, if it is not true enough there."""
        error = np.abs(np.linalg.svd(self._stretch_at(xy)[1], compute_uv=False) - 1).max()
        return f"is {error:.1%} from true scale at the start" if error > _MOST_SCALE_ERROR else ""

    def true_at(self, xy: np.ndarray) -> "Georeference":
        """A map that is true to scale round that point, which keeps its coordinates and its grid north."""
        local, stretch = self._stretch_at(xy)
        left, _, right = np.linalg.svd(stretch)
        return Georeference(local.projection, xy, left @ right)

    def _stretch_at(self, xy: np.ndarray) -> tuple["Georeference", np.ndarray]:
        latitude, longitude = self.to_degrees(xy)
        if not abs(latitude) <= 90:
            raise InputError(f"{xy.tolist()} is not on the map's projection")
        local = Georeference.round_point(self.projection.crs, float(latitude), float(longitude))
        steps = local.to_map(*self.to_degrees(xy + np.eye(2))) - local.to_map(latitude, longitude)
        return local, np.linalg.pinv(steps.T)
