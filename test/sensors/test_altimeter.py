import math

import pytest

from nav_nodes.sensors.altimeter import AltimeterDriver, AltimeterInterface
from nav_nodes.sensors.measurements import RawRange
from nav_nodes.timing.cadence import Cadence


def test_noise_joins_the_constant_and_the_share():
    (reading,) = AltimeterInterface(AltimeterDriver(0.3, 0.004)).on_range(RawRange(5, "laser", 100, 1, 500))
    assert (reading.stamp, reading.frame_id, reading.range) == (5, "laser", 100)
    assert reading.sigma == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (math.nan, "invalid"),
        (0, "too_close"),
        (-math.inf, "too_close"),
        (0.5, "too_close"),
        (math.inf, "no_return"),
        (501, "no_return"),
    ],
)
def test_invalid_ranges_are_counted_by_reason(value, reason):
    stage = AltimeterInterface(AltimeterDriver())
    assert stage.on_range(RawRange(0, "laser", value, 1, 500)) == []
    assert stage.refused == {f"range_{reason}": 1}


def test_silence_is_three_periods_and_only_of_a_sensor_that_has_spoken():
    watch, second = Cadence(), 10**9
    assert not watch.silent(100 * second)
    for stamp in range(0, 10 * second, 2 * second):
        watch.heard(stamp)
    assert not watch.silent(13 * second)
    assert watch.silent(15 * second)
