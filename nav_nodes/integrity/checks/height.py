"""The first ranges against the start's height over an elevation model."""

import itertools

import numpy as np

from nav_nodes.integrity.checks.travel import unit_advice
from nav_nodes.integrity.evidence import Evidence
from nav_nodes.integrity.finding import Finding
from nav_nodes.world.dem import Dem

_RANGES_TRIED = 3
_SIGMAS, _ROUGH = 5.0, 0.2  # the second is a share of the height, for slopes and for a start that is a little tilted


def check_height(evidence: Evidence) -> Finding | None:
    """The finding is never sure, since the DEM's heights may have another datum."""
    readings, initial = list(itertools.islice(evidence.ranges, _RANGES_TRIED)), evidence.site.initial
    if not readings or not evidence.is_site_start or not (mount := evidence.mount(readings[0].frame_id)):
        return None
    if not evidence.site.map.dem or initial.pose_sigmas[0] > _ROUGH * readings[0].range:
        return None
    beam, dem = initial.map_from_base @ mount, Dem(evidence.site.map)
    xy = beam.position[:2]
    height = beam.position[2] - dem.window(xy - 2 * dem.cell, xy + 2 * dem.cell).height_at(xy[None])[0]
    measured = -beam.rotation[2, 0] * float(np.median([reading.range for reading in readings]))
    if not (measured > 0 and abs(measured - height) > _SIGMAS * initial.position_sigma + _ROUGH * abs(height)):
        return None
    lead = f"the altimeter puts the ground {measured:.4g} m below, but initial.position is {height:.4g} m above the DEM"
    advice = unit_advice(evidence, measured / height, "initial.position") if height > 0 else "check that height"
    return Finding(f"{lead}; {advice}", False)
