"""The executable behind every node: stage_node MISSION STAGE... [SENSOR=KIND]... [--ros-args ...].

Several stages share the process. The sensors are those that the site file adds to the mission's own.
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
        run_process(names[0] if len(names := _stage_names()) == 1 else "stage_node", _run_stage)


def _run_stage(spinner: Spinner) -> None:
    from nav_nodes.missions import mission_named
    from nav_nodes.ros.composition import Composition
    from nav_nodes.ros.node import StageNode
    from nav_nodes.sensors.measurements import Frame, RawImage

    if not (names := _stage_names()):
        raise InputError("usage: stage_node MISSION STAGE... [SENSOR=KIND]... [--ros-args ...]")
    added = dict(word.split("=", 1) for word in _own_arguments()[1:] if "=" in word)
    mission = mission_named(_own_arguments()[0], added)
    composition = Composition() if len(names) > 1 else None
    entries = [mission.stage_named(name) for name in names]
    nodes = [spinner.add(StageNode(mission, entry, composition)) for entry in entries]
    takes_images = any(topic.kind in (RawImage, Frame) for topic in entries[0].inputs)
    if not composition and takes_images and nodes[0].get_parameter("live.real_time").value:
        os.nice(_IMAGE_NICENESS)  # when processors run short, frames can be shed but an IMU cannot
    while True:
        shedding = [node.wiring.catch_up() for node in nodes if node.wiring]
        if composition:
            composition.deliver()
        spinner.spin(0.0 if any(shedding) else 0.2)


def _own_arguments() -> list[str]:
    return list(takewhile(lambda word: word != "--ros-args", sys.argv[1:]))


def _stage_names() -> list[str]:
    return [word for word in _own_arguments()[1:] if "=" not in word]


def _run_helper(spinner: Spinner) -> None:
    from nav_nodes.ros.capture import capture
    from nav_nodes.ros.pacing import play_paced

    paths = [Path(word) for word in _own_arguments()[1:]]
    if sys.argv[1] == "record":
        capture(spinner, paths[0], paths[1])
    elif sys.argv[1] == "play":
        play_paced(spinner, paths[0], paths[1], float(sys.argv[4]))
    else:
        from nav_nodes.ros.viewer import watch  # Rerun is an extra

        watch(spinner, *paths[:2])


if __name__ == "__main__":
    main()
