"""What holds for a site that is not finished, and so cannot be built. `check` reports whatever is wrong with it."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.missions.table import Mission
from nav_nodes.runtime.installation import Installation


def calibrated_values(mission: Mission, values: Mapping[str, Any]) -> dict[str, Any]:
    """The site keys that its calibration files give, in place of the defaults."""
    schema = parameters.only_sections(mission.parameters, ("sensors", "frames"))
    for sections in ("sensors.", "sensors.imu."):  # a camera that is not yet chosen must not hide the IMU's noise
        with suppress(InputError):
            own = {key: value for key, value in values.items() if key.startswith(sections)}
            return Installation.of(parameters.build(schema, own)).site_values
    return {}


def time_offsets(mission: Mission, values: Mapping[str, Any]) -> dict[str, float]:
    """In seconds, by sensor."""
    offsets = {}
    for key in (key for key in values if key.endswith(".time_offset")):
        with suppress(InputError):
            offsets[key.partition(".")[0]] = parameters.checked(mission.parameters, {key: values[key]})[key]
    return offsets
