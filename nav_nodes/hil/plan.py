"""What `ros2 launch` is to start for a rig: python -m nav_nodes.hil.plan ARGUMENTS_AS_JSON FILE."""

import shlex
from pathlib import Path

from nav_nodes.formats.site import parse_settings
from nav_nodes.hil.config import Rig
from nav_nodes.hil.preparation import prepare_rig
from nav_nodes.ros.live import LiveOptions
from nav_nodes.ros.plan import Arguments, Plan, number, path, plan_graph, write_plan


def _plan_rig(arguments: Arguments, scratch: Path) -> Plan:
    rig = Rig(
        source=str(path(arguments, "source")),
        out=str(path(arguments, "out")),
        seed=int(number(arguments, "seed")),
        scenario=parse_settings(shlex.split(arguments["scenario"])),
        sensors=arguments["sensors"].replace(",", " ").split(),
        faults=str(path(arguments, "faults") or ""),
        limits=str(path(arguments, "limits") or ""),
        commanded=arguments["commanded"],
        rate=number(arguments, "rate"),
        frame_prefix=arguments["frame_prefix"],
    )
    options = LiveOptions(
        arguments["namespace"],
        rig.frame_prefix,
        bool(rig.rate),
        record=path(arguments, "record"),
        composed=arguments["composed"],
    )
    plan = plan_graph(site := prepare_rig(rig, {}), options, scratch)
    plan["rig"] = [rig.to_json(), "--ros-args", *options.with_topics_of(site).ros_arguments]
    return plan if arguments["navigation"] else plan | {"stages": {}}


if __name__ == "__main__":
    write_plan(_plan_rig)
