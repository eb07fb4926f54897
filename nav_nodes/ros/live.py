"""What a live graph is made of, for either launcher."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from nav_nodes.errors import InputError
from nav_nodes.extras import require_viewer
from nav_nodes.formats.site import site_text
from nav_nodes.missions.table import Site
from nav_nodes.replay.recording import open_recording
from nav_nodes.runtime.direct import DirectGraph
from nav_nodes.runtime.remapping import remappings, sources_of

COMPOSED = "navigation"
"""The name of the process that holds all the nodes."""
_NAME = r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*"


@dataclass(frozen=True)
class LiveOptions:
    namespace: str = ""
    frame_prefix: str = ""
    use_sim_time: bool = False
    remappings: list[str] = field(default_factory=list)
    record: Path | None = None
    bag: Path | None = None
    rate: float = 1.0
    view: bool = False
    composed: bool = False

    def __post_init__(self) -> None:
        if (namespace := self.namespace.strip("/")) and not re.fullmatch(_NAME, namespace, re.ASCII):
            raise InputError(f"--namespace {namespace!r} is not a ROS name; use letters, digits, _ and /")
        for remapping in self.remappings:
            if not re.fullmatch(f"{_NAME}:={_NAME}", remapping, re.ASCII):
                raise InputError(f"the remapping {remapping!r} must have the form FROM:=TO, with two topic names")
        if not 0 < self.rate <= 1e6:
            raise InputError(f"the rate is {self.rate}, but must be positive")
        if self.record and self.bag and self.record.resolve() in (self.bag.resolve(), self.bag.resolve().parent):
            raise InputError(f"cannot record into {self.record} while playing it; choose another folder")

    def with_topics_of(self, site: Site) -> "LiveOptions":
        """Adds the site's remappings last, since ROS applies the first rule for a name."""
        rules = remappings(site.mission, sources_of(site.parameters.sensors))
        return replace(self, remappings=[*self.remappings, *(f"{ours}:={theirs}" for ours, theirs in rules)])

    @property
    def ros_arguments(self) -> list[str]:
        arguments = ["-p", f"use_sim_time:={str(self.use_sim_time or bool(self.bag)).lower()}"]
        rules = [f"__ns:=/{namespace}"] if (namespace := self.namespace.strip("/")) else []
        return arguments + [word for rule in (*rules, *self.remappings) for word in ("-r", rule)]


def prepare(site: Site, options: LiveOptions, scratch: Path) -> tuple[Site, dict[str, list[str]]]:
    """The site as the nodes get it, and the arguments of `stage_node` for each helper.

    Bad input is found here, once, rather than by nodes that would be started again and again.
    """
    p = site.parameters
    frames = replace(p.frames, prefix=options.frame_prefix or p.frames.prefix)
    recovery = replace(p.recovery, checkpoint=p.recovery.checkpoint or str(scratch / "checkpoint.json"))
    site = replace(site, parameters=replace(p, frames=frames, recovery=recovery))
    DirectGraph(site)  # building the stages checks their files
    file, helpers = scratch / "site.yaml", {}
    file.write_text(site_text(site.values), "utf-8")
    if options.record:
        helpers["recorder"] = ["record", str(file), str(options.record.resolve())]
    if options.view:
        require_viewer()
        helpers["viewer"] = ["view", str(file)]
    if options.bag:
        with open_recording(options.bag, file) as opened:
            file.write_text(site_text((site := opened.site).values), "utf-8")
            helpers["player"] = ["play", str(file), str(options.bag.resolve()), str(options.rate)]
    return site, helpers


def node_processes(site: Site, composed: bool, scratch: Path) -> dict[str, tuple[list[str], str]]:
    """By each process's name, the arguments of `stage_node` and the parameter file, which is written here."""
    stages, processes = site.mission.stages, {}
    added = [f"{name}={kind}" for name, kind in site.mission.added.items()]
    for name, entries in {COMPOSED: stages}.items() if composed else ((entry.name, (entry,)) for entry in stages):
        values = {key: value for entry in entries for key, value in site.values_for(entry).items()}
        file = scratch / f"{name}.yaml"
        # JSON quotes all text, so ROS cannot take a name such as 1e3 for a number.
        file.write_text(json.dumps({"/**": {"ros__parameters": values}}, ensure_ascii=False), "utf-8")
        processes[name] = [site.mission.name, *(entry.name for entry in entries), *added], str(file)
    return processes
