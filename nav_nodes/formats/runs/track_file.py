"""track.geojson: the path in longitude and latitude."""

import json
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from nav_nodes.files.writing import write_whole


class TrackFile:
    def __init__(self, path: Path, georeference: Any) -> None:
        self._path, self._georeference, self._points = path, georeference, array("d")

    def add(self, position: np.ndarray) -> list[str]:
        """Its latitude and longitude, as cells; empty off the projection."""
        latitude, longitude = map(float, self._georeference.to_degrees(position[:2]))
        if not abs(latitude) <= 90:
            return ["", ""]
        self._points.extend((longitude, latitude, position[2]))
        return [f"{self._georeference.as_site_latitude(latitude):.9f}", f"{longitude:.9f}"]

    def close(self) -> None:
        if not len(points := np.array(self._points).reshape(-1, 3)):
            return
        points[:, 0] = np.unwrap(points[:, 0], period=360)  # or a line would cross the whole map at 180 degrees
        coordinates = np.column_stack([points[:, :2].round(9), points[:, 2].round(3)]).tolist()
        line = {"type": "LineString", "coordinates": coordinates * (1 + (len(points) == 1))}
        track = {
            "type": "FeatureCollection",
            # GeoJSON is on Earth unless it has this member of the 2008 form, which GDAL and so QGIS still read.
            "crs": {"type": "name", "properties": {"name": self._georeference.degrees_wkt}},
            "features": [{"type": "Feature", "properties": {"name": "estimate"}, "geometry": line}],
        }
        write_whole(self._path, json.dumps(track) + "\n")
