"""What a cross-check has found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    text: str
    """It names the sensor, the likely mistake and the setting that mends it."""
    is_sure: bool
    """If not, a sound vehicle could do the same, and it counts only once the estimator is contradicted too."""
