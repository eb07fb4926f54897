"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from nav_nodes.missions import MISSION_NAMES

MissionName = Annotated[str, typer.Argument(help=", ".join(MISSION_NAMES))]
Seed = Annotated[int, typer.Option(help="The same seed gives the same recording.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a parameter; may be repeated.")
]
ScenarioSettings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change the scenario; may be repeated.")
]
Faults = Annotated[Path | None, typer.Option(help="A file of faults to inject.")]
Namespace = Annotated[str, typer.Option(help="Put the nodes and their topics in this namespace.")]
FramePrefix = Annotated[str, typer.Option(help="Put this before the vehicle's frames, such as rover2/.")]
Record = Annotated[Path | None, typer.Option(help="Record inputs and outputs into this folder.")]
RecordingPath = Annotated[Path, typer.Argument(help="A recording's folder, or a bag.")]
SiteFile = Annotated[Path | None, typer.Option(help="Use this site file.")]
Remap = Annotated[list[str] | None, typer.Option(metavar="INPUT:=TOPIC", help="Remap a topic; may be repeated.")]
Composed = Annotated[bool, typer.Option("--composed", help="Run all the nodes in one process.")]
View = Annotated[bool, typer.Option("--view", help="Keep more pictures, and open the run in Rerun.")]
Report = Annotated[bool, typer.Option("--report/--no-report", help="Write report.html.")]
