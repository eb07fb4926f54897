import numpy as np
import pytest

from nav_nodes.errors import InputError
from support import Bench, replay_with


def first_stamp(recording):
    return float(np.loadtxt(recording / "truth.tum")[0, 0])


@pytest.mark.parametrize(("name", "missed", "frames"), [("revolution", 2, 12), ("approach", 3, 20), ("flight", 3, 15)])
def test_a_start_with_a_stamp_is_carried_to_the_first_frame_that_is_heard(request, name, missed, frames):
    recording = request.getfixturevalue(name)
    flown = Bench(recording, frames, {"initial.stamp": first_stamp(recording)}).play(missed)
    assert len(flown.estimates) == frames - missed
    assert flown.inside_3sigma == 1
    assert flown.statuses[-1] == "tracking"


def test_without_the_stamp_an_orbiter_that_misses_its_first_frames_starts_far_off(revolution):
    stamped = {"initial.stamp": first_stamp(revolution)}
    carried, not_carried = (Bench(revolution, 3, settings).play(2).errors[0] for settings in (stamped, {}))
    assert not_carried > 5 * carried


def test_a_stamp_that_is_the_first_changes_nothing(flight):
    with_stamp, without = (Bench(flight, 6, each).play() for each in ({"initial.stamp": first_stamp(flight)}, {}))
    np.testing.assert_array_equal(with_stamp.offsets, without.offsets)


def test_a_stamp_of_another_clock_is_named_and_never_tracking(flight):
    flown = Bench(flight, 6, {"initial.stamp": 5.0}).play()
    assert "tracking" not in flown.statuses
    assert "initial.stamp is 5" in flown.estimates[-1].reason


def test_two_times_for_the_start_are_refused(flight):
    with pytest.raises(InputError, match="keep one"):
        replay_with(flight, {"initial.stamp": first_stamp(flight), "replay.initial_time": 3})
