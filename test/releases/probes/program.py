"""A user's program: it calls every function of the API, and leaves what they write in the working directory."""

from pathlib import Path

import cv2
import numpy as np
import yaml

from nav_nodes import api

SCENARIOS = {
    "aerial": {"frames": 8, "camera.size": 240, "flight.altitude": 80},
    "rover": {
        "route.landmarks": 1,
        "route.spacing": 30,
        "route.pattern": "straight",
        "camera.width": 320,
        "camera.height": 192,
        "catalogue.outlines": True,
    },
    "lander": {"flight.duration": 4, "flight.start_height": 60, "flight.end_height": 58},
    "orbiter": {"minutes": 60, "camera.period": 300, "camera.width": 400},
    "small_body": {"survey.turns": 0.05, "camera.size": 192, "body.boulders": 50},
}
RUNS = {mission: (mission, {}) for mission in SCENARIOS}
RUNS["rbpf"] = ("small_body", {"small_body.estimator": "rbpf", "rbpf.particles": 20})
CAMPAIGN = {
    "format_version": 1,
    "mission": "aerial",
    "seeds": 1,
    "scenario": SCENARIOS["aerial"] | {"frames": 4},
    "cases": {"sound": {}, "no altimeter": {"faults": [{"sensor": "altimeter", "kind": "dropout"}]}},
}


def main(release):
    """`release` is the release's source, for its examples."""
    returned, progress = {}, []
    is_release = Path(api.__file__).is_relative_to(release.parent)
    for mission, settings in SCENARIOS.items():
        faults = release / "examples/lander_faults.yaml" if mission == "lander" else None
        recording = api.simulate(mission, f"recordings/{mission}", seed=1, settings=settings, faults=faults)
        returned[f"simulate {mission}"] = recording.as_posix()
        returned[f"check {mission}"] = api.check(recording)
    for name, (mission, settings) in RUNS.items():
        recording = Path("recordings", mission)
        # Reports are slow, and today's are drawn when the release's runs are opened.
        report = is_release or name == "aerial"
        returned[f"run {name}"] = api.run(recording, f"runs/{name}", settings=settings, report=report)
        returned[f"evaluate {name}"] = api.evaluate(f"runs/{name}", recording / "truth.tum", report=False)

    imported = api.import_recording(images(), "recordings/imported", mission="aerial", rate=2)
    returned["import_recording"] = imported.as_posix()
    returned["check a bag"] = api.check("recordings/rover/bag", mission="rover", write_site="starter.yaml")

    Path("campaign.yaml").write_text(yaml.safe_dump(CAMPAIGN, sort_keys=False))
    returned["campaign"] = api.campaign(
        "campaign.yaml", "campaign", workers=1, progress=lambda done, total: progress.append([done, total])
    )
    returned["progress"] = progress
    try:
        api.run("recordings/absent", "runs/absent")
    except api.InputError as error:
        returned["refusal"] = str(error)
    # recordings.yaml flies the reference recordings, which no release contains.
    examples = [file for file in release.glob("campaigns/*.yaml") if file.name != "recordings.yaml"]
    returned["examples"] = {file.name: runs_in(file) for file in examples}
    return returned


def images():
    (folder := Path("images/camera")).mkdir(parents=True, exist_ok=True)
    for index, image in enumerate(np.random.default_rng(0).integers(0, 255, (3, 48, 64), np.uint8)):
        cv2.imwrite(str(folder / f"{index}.png"), image)
    return folder.parent


class PlannedError(Exception):
    pass


def runs_in(campaign):
    """A campaign reports its progress once it has read and checked the whole file, and before any run."""

    def stop(done, total):
        raise PlannedError(total)

    try:
        api.campaign(campaign, f"planned/{campaign.stem}", progress=stop)
    except PlannedError as planned:
        return planned.args[0]
