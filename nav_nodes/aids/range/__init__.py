"""An altimeter's ranges, to the landmarks round its beam or to a DEM."""
