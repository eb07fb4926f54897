"""What a cross-check has found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    text: str
    """It names the sensor, the likely mistake and the setting that mends it."""
    is_sure: bool
    """False if a correct set-up could give the same data. It then lasts only if the estimator is contradicted too."""
