"""A site's reference maps: a DEM, an orthoimage, or both."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from nav_nodes.errors import InputError
from nav_nodes.geometry.pose import Pose
from nav_nodes.parameters import parameter
from nav_nodes.world.dem import Dem, DemSource
from nav_nodes.world.orthoimage import DrapedImage, Orthoimage
from nav_nodes.world.reference_map import ReferenceMap
from nav_nodes.world.shaded import ShadedDem
from nav_nodes.world.shading import Sun

_LEAST_CELLS = 8  # to each side, over which a typical height is taken
_LEAST_DESCENT = 0.3  # of a camera's axis; one that looks flatter sees the ground in the lower part of its view


@dataclass(frozen=True, kw_only=True)
class MapConfig(DemSource):
    image: Path | None = parameter(None, help="an orthoimage, in any form that a DEM may have; grey or in colour")
    image_sun_azimuth_deg: float | None = parameter(
        None, help="the Sun under which it was taken; a DEM shows that by itself", unit="deg", low=-360, high=360
    )
    ground_height: float = parameter(0.0, help="of level ground, where there is no DEM", unit="m", low=-1e9, high=1e9)
    ground_height_sigma: float = parameter(5000.0, help="how wrong that may be", unit="m", low=0, high=1e9)
    relief: float = parameter(
        0.03, help="how far that ground is from level: the sigma of its slope, at every scale", low=0, high=1
    )
    sigma: float = parameter(0.0, help="the whole map's own error, added to every position", unit="m", low=0, high=1e6)
    height_sigma_cells: float = parameter(
        0.1,
        help="how far the ground may be from the DEM's height at one spot; raised when the landmarks show more",
        unit="cells",
        low=0.001,
        high=100,
    )
    registration_sigma_cells: float = parameter(
        0.04, help="the error that all fixes share, from a wrong Sun or albedo", unit="cells", low=0, high=100
    )

    @property
    def is_given(self) -> bool:
        return bool(self.dem or self.image)


North = Literal["grid_north", "true_north"]
_NORTH_HELP = "which north that is, and map.image_sun_azimuth_deg too; an ephemeris gives true north"


@dataclass(frozen=True)
class SiteSun:
    azimuth_deg: float = parameter(help="towards the Sun, clockwise from north", unit="deg", low=-360, high=360)
    elevation_deg: float = parameter(help="the Sun's angle above the horizon", unit="deg", low=0.1, high=90)
    azimuth_from: North = parameter("grid_north", help=_NORTH_HELP)


@dataclass(frozen=True)
class OptionalSun:
    azimuth_deg: float | None = parameter(
        None, help="towards the Sun, clockwise from north; a DEM alone needs it", unit="deg", low=-360, high=360
    )
    elevation_deg: float | None = parameter(
        None, help="the Sun's angle above the horizon", unit="deg", low=0.1, high=90
    )
    azimuth_from: North = parameter("grid_north", help=_NORTH_HELP)


class SiteMaps:
    """Opens the files. Where there is an image, it is map number 0."""

    def __init__(self, config: MapConfig) -> None:
        self.config, self.dem, self.image = config, Dem(config) if config.dem else None, None
        if config.image:
            source = replace(config, dem=config.image, height_scale=1.0, height_offset=0.0, nodata=None)
            if self.dem and not self.dem.georeference:  # its slopes have shown the unit, which a picture cannot
                source = replace(source, in_metres=True)
            self.image = DrapedImage(source, self.dem, config.ground_height)
            if self.dem and not _are_placed_alike(self.dem, self.image):
                raise InputError(
                    "map.image and map.dem are in different coordinate systems; set map.origin_deg, "
                    "which reprojects both, or warp one to the other with gdalwarp"
                )

    @property
    def ground(self) -> Dem:
        """The DEM, or else level ground under the image."""
        ground = self.dem or self.image
        assert ground
        return ground

    @cached_property
    def cells(self) -> list[float]:
        """Of each map."""
        return [raster.cell for raster in (self.image, self.dem) if raster]

    @property
    def offset_sigmas(self) -> np.ndarray:
        """Of the error that all the maps share, in x, y and z."""
        config = self.config
        vertical = config.registration_sigma_cells * self.dem.cell if self.dem else config.ground_height_sigma
        return np.hypot(config.sigma, [0, 0, vertical])

    def height_sigma(self, clearance: float) -> float:
        """Of the ground at one spot, as seen from that far above."""
        return self.config.height_sigma_cells * self.dem.cell if self.dem else self.config.relief * clearance

    def depth_before(self, map_from_camera: Pose, sigma: float) -> float | None:
        """About how far the ground is along a camera's axis, or None if the camera is not above any.

        The camera may be `sigma` from that x and y, so the ground's height is the median of what it may be over.
        """
        xy, height = map_from_camera.position[:2], self.config.ground_height
        if self.dem:
            reach = 3 * sigma + _LEAST_CELLS * self.dem.cell
            height = self.dem.height_percentiles(xy - reach, xy + reach, [50])[0]
        depth = (map_from_camera.position[2] - height) / max(-map_from_camera.rotation[2, 2], _LEAST_DESCENT)
        return float(depth) if depth > 0 else None

    def true_north_deg(self, xy: np.ndarray) -> float | None:
        """Clockwise from grid north, where the map has a coordinate system and that point is on it."""
        try:
            return self.ground.georeference.true_north_deg(xy) if self.ground.georeference else None
        except InputError:
            return None

    def azimuth_offset_deg(self, stated: SiteSun | OptionalSun, start: np.ndarray) -> float:
        """What turns a stated azimuth into one from grid north, at `start`."""
        north = self.true_north_deg(start) if stated.azimuth_from == "true_north" else 0.0
        if north is None:
            raise InputError(
                "sun.azimuth_from is true_north, but the map's coordinate system does not say where that is"
            )
        return north

    def references(self, stated: SiteSun | OptionalSun, start: np.ndarray) -> list[ReferenceMap]:
        """The Sun keeps the direction on the grid that it has at `start`."""
        north = self.azimuth_offset_deg(stated, start)
        azimuth, elevation, then = stated.azimuth_deg, stated.elevation_deg, self.config.image_sun_azimuth_deg
        sun = None if azimuth is None or elevation is None else Sun(azimuth + north, elevation)
        if not (sun or self.image):
            raise InputError("map.dem is matched by its shading, so set sun.azimuth_deg and sun.elevation_deg")
        image = [Orthoimage(self.image, self.dem, sun, None if then is None else then + north)] if self.image else []
        return [*image, *([ShadedDem(self.dem, sun)] if self.dem and sun else [])]


def _are_placed_alike(first: Dem, second: Dem) -> bool:
    if not (first.georeference and second.georeference):
        return True
    points = np.array(second.bounds)
    return bool(
        (np.abs(first.georeference.to_map(*second.georeference.to_degrees(points)) - points) < first.cell).all()
    )
