"""Arguments and options that several commands take."""

from functools import partial
from pathlib import Path

import click

from nav_nodes.missions import MISSION_NAMES

PATH = click.Path(path_type=Path)
MISSIONS = ", ".join(MISSION_NAMES)

flag = partial(click.option, is_flag=True, default=False)
path = partial(click.option, type=PATH)
assignments = partial(click.option, multiple=True, metavar="KEY=VALUE")

seed = click.option("--seed", default=0, help="The same seed gives the same recording.")
settings = assignments("--set", "settings", help="Override a parameter; may be repeated.")
scenario_settings = assignments("--set", "settings", help="Change the scenario; may be repeated.")
remap = assignments("--remap", metavar="INPUT:=TOPIC", help="Remap a topic; may be repeated.")
faults = path("--faults", help="A file of faults to inject.")
namespace = click.option("--namespace", default="", help="Put the nodes and their topics in this namespace.")
frame_prefix = click.option("--frame-prefix", default="", help="Put this before the vehicle's frames, such as rover2/.")
record = path("--record", help="Record inputs and outputs into this folder.")
recording = click.argument("recording", type=PATH)
site = path("--site", help="Use this site file.")
composed = flag("--composed", help="Run all the nodes in one process.")
view = flag("--view", help="Keep more pictures, and open the run in Rerun.")
report = click.option("--report/--no-report", default=True, help="Write report.html.")
