"""The executable behind every node: stage_node MISSION STAGE [--ros-args ...].

It also runs a launcher's helpers: stage_node record SITE FOLDER, play SITE BAG RATE, and view SITE [FILE].
"""

import os
import sys
from itertools import takewhile
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.ros.spinning import Spinner, run_process

_IMAGE_NICENESS = 5


def main() -> None:
    helper = " ".join(sys.argv[1:2])
    if helper in ("record", "play", "view"):
        run_process(helper, _run_helper)
    else:
        run_process(" ".join(sys.argv[2:3]) or "stage_node", _run_stage)


def _run_stage(spinner: Spinner) -> None:
    from nav_nodes.missions import mission_named
    from nav_nodes.ros.node import StageNode
    from nav_nodes.sensors.measurements import Frame, RawImage

    if len(sys.argv) < 3:
        raise InputError("usage: stage_node MISSION STAGE [--ros-args ...]")
    mission = mission_named(sys.argv[1])
    node = spinner.add(StageNode(mission, entry := mission.stage_named(sys.argv[2])))
    if node.get_parameter("live.real_time").value and any(topic.kind in (RawImage, Frame) for topic in entry.inputs):
        os.nice(_IMAGE_NICENESS)  # when processors run short, frames can be shed but an IMU cannot
    while True:
        spinner.spin(0.0 if node.wiring and node.wiring.catch_up() else 0.2)


def _run_helper(spinner: Spinner) -> None:
    from nav_nodes.ros.capture import capture
    from nav_nodes.ros.pacing import play_paced

    paths = [Path(word) for word in takewhile(lambda word: word != "--ros-args", sys.argv[2:])]
    if sys.argv[1] == "record":
        capture(spinner, paths[0], paths[1])
    elif sys.argv[1] == "play":
        play_paced(spinner, paths[0], paths[1], float(sys.argv[4]))
    else:
        from nav_nodes.ros.viewer import watch  # Rerun is an extra

        watch(spinner, *paths[:2])


if __name__ == "__main__":
    main()
