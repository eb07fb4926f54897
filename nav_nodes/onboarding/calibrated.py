"""Values from a site file that is too unfinished to load. What is wrong with it is left for `check` to report."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.missions.table import Mission
from nav_nodes.runtime.installation import Installation


def vehicle_sections(mission: Mission, values: Mapping[str, Any], prefixes: tuple[str, ...]) -> Any:
    """The sections `sensors` and `frames`, from the keys with these prefixes. Raises InputError."""
    schema = parameters.only_sections(mission.parameters, ("sensors", "frames"))
    return parameters.build(schema, {key: value for key, value in values.items() if key.startswith(prefixes)})


def calibrated_values(mission: Mission, values: Mapping[str, Any]) -> dict[str, Any]:
    """The site keys whose defaults the calibration files replace, such as the IMU's noise."""
    for prefix in ("sensors.", "sensors.imu."):  # a camera that is not yet chosen must not hide the IMU's noise
        with suppress(InputError):
            return Installation.of(vehicle_sections(mission, values, (prefix,))).site_values
    return {}
