from nav_nodes.timing.frame_order import FrameOrder

MS = 10**6


def released(frames, until=3000):
    """`frames` are (camera, stamp, latency) in ms, beside an IMU at 200 Hz. Returns each with how long it was held."""
    order, out = FrameOrder(("visible", "thermal"), 250 * MS), []
    for now in range(0, until, 5):
        taken = list(order.imu_reached(now * MS))
        for camera, stamp, latency in frames:
            taken += order.add(camera, stamp * MS, (camera, stamp, now)) if stamp + latency == now else []
        out += [(camera, stamp, now - arrived) for camera, stamp, arrived in taken]
    return out


def stream(camera, start, latency, stop=2500):
    return [(camera, stamp, latency) for stamp in range(start, stop, 200)]


def test_a_lone_camera_waits_only_in_its_first_second():
    assert {held for _, stamp, held in released(stream("visible", 0, 20)) if stamp > 1000} == {0}


def test_a_frame_waits_for_a_slower_camera_of_the_same_moment_and_no_longer():
    found = released(stream("visible", 0, 20) + stream("thermal", 0, 60))
    assert {(camera, held) for camera, _, held in found} == {("visible", 40), ("thermal", 0)}


def test_cameras_that_alternate_keep_their_order_whatever_their_latencies():
    for latency, longest in ((20, 0), (150, 30)):
        found = released(stream("visible", 0, 20) + stream("thermal", 100, latency))
        assert [stamp for _, stamp, _ in found] == list(range(0, 2500, 100))
        assert max(held for _, stamp, held in found if stamp > 400) == longest


def test_a_camera_that_has_stopped_is_soon_not_waited_for():
    found = released(stream("visible", 0, 20) + stream("thermal", 0, 20, stop=700))
    waits = {stamp: held for camera, stamp, held in found if camera == "visible"}
    assert (waits[800], waits[1600], len(waits)) == (230, 0, 13)


def test_a_frame_that_comes_after_its_wait_has_run_out_is_not_held():
    order = FrameOrder(("visible", "thermal"), 250 * MS)
    assert [*order.imu_reached(900 * MS), *order.add("visible", 0, "frame")] == ["frame"]


def test_a_frame_waits_for_the_imu_to_reach_it():
    order = FrameOrder(("visible",), 250 * MS)
    assert [*order.imu_reached(90 * MS), *order.add("visible", 100 * MS, "frame")] == []
    assert list(order.imu_reached(100 * MS)) == ["frame"]
