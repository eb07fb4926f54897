"""Reads a campaign file, and lays out every trial that it asks for. docs/campaigns.md has the format."""

import difflib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nav_nodes import parameters
from nav_nodes.campaigns.experiments import experiment_named
from nav_nodes.campaigns.trial import Trial, digest
from nav_nodes.errors import InputError
from nav_nodes.files.documents import read_versioned_yaml
from nav_nodes.formats.site import located_values, site_values
from nav_nodes.missions import mission_for
from nav_nodes.simulation.faults import parse_faults, read_faults
from nav_nodes.simulation.scenarios import build_scenario, sensors_of

CAMPAIGN_FORMAT_VERSION = 1
MOST_TRIALS = 100_000
_SECTIONS = ("scenario", "settings", "options")
_TRIAL_KEYS = ("mission", "recording", "site", "faults", *_SECTIONS)
_STUDY_KEYS = ("note", "experiment", "seeds", "draws", "across", "cases", "sweep", "figures", "fail_above")
_FILES_IN_SCENARIOS = ("site", "approach.dem", "terrain.dem", "body.shape", "surface.relief_map", "surface.albedo_map")
Axis = list[tuple[str, dict[str, Any]]]
"""One dimension of a study: for each of its values, a name and the dotted keys that it sets."""


@dataclass(frozen=True)
class Variant:
    name: str
    baselines: list[int]
    """The variants to compare it with: along each axis, the one that differs only by having the first value."""
    trials: list[tuple[str, Trial]]
    """By the name of the sample. Every variant of a study has the same samples, in the same order."""


@dataclass(frozen=True)
class Study:
    title: str
    note: str
    figures: list[str]
    fail_above: dict[str, float]
    variants: list[Variant]


@dataclass(frozen=True)
class Plan:
    title: str
    studies: list[Study]

    @property
    def trials(self) -> dict[str, Trial]:
        return {trial.key: trial for study in self.studies for variant in study.variants for _, trial in variant.trials}


def read_plan(path: Path) -> Plan:
    document, studies = read_versioned_yaml(path, CAMPAIGN_FORMAT_VERSION), []
    title = str(document.pop("title", path.stem))
    for name, own in _mapping(document.pop("studies", {title: {}}), f"{path}: studies").items():
        try:
            studies.append(
                _study(str(name), _dotted_keys(document, _STUDY_KEYS) | _dotted_keys(own, _STUDY_KEYS), path.parent)
            )
        except InputError as error:
            raise InputError(f"{path}{f', study {name!r}' * (name != title)}: {error}") from None
    if not studies:
        raise InputError(f"{path} has no studies")
    return Plan(title, studies)


def _mapping(value: object, name: str) -> dict[Any, Any]:
    if not isinstance(value, dict | None):
        raise InputError(f"{name} must hold keys and their values")
    return value or {}


def _dotted_keys(block: object, others: tuple[str, ...] = ()) -> dict[str, Any]:
    """Checks a study's or a case's keys, and flattens its sections so that one block can override another."""
    values: dict[str, Any] = {}
    for key, value in _mapping(block, "each study and case").items():
        head = str(key).partition(".")[0]
        if head not in (*_TRIAL_KEYS, *others) or (head != key and head not in _SECTIONS):
            nearest = difflib.get_close_matches(head, (*_TRIAL_KEYS, *others), n=1, cutoff=0)[0]
            raise InputError(
                f"there is no key {key!r} here; the nearest is {nearest!r}, "
                "and a parameter begins with settings. or scenario."
            )
        if head in _SECTIONS:
            values |= parameters.flatten({key: _mapping(value, key) if key == head else value})
        else:
            values[key] = value
    return values


def _axes(block: object, name: str) -> list[Axis]:
    axes = []
    for key, values in _mapping(block, name).items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{name}.{key} must be a list of values")
        axes.append([(f"{str(key).split('.', 1)[-1]}={value}", _dotted_keys({key: value})) for value in values])
    return axes


def _is_list_of(value: object, is_item: Callable[[Any], bool]) -> bool:
    return isinstance(value, list) and bool(value) and all(map(is_item, value))


def _whole_numbers(value: object, name: str) -> list[int]:
    numbers: Any = list(range(value)) if type(value) is int and value <= MOST_TRIALS else value
    if not _is_list_of(numbers, lambda number: type(number) is int and number >= 0):
        raise InputError(f"{name} must be a count up to {MOST_TRIALS:,}, or a list of whole numbers")
    return list(dict.fromkeys(numbers))


def _study(title: str, values: dict[str, Any], folder: Path) -> Study:
    experiment = experiment_named(values.setdefault("experiment", "navigation"))
    cases = [(str(name), _dotted_keys(case)) for name, case in _mapping(values.get("cases"), "cases").items()]
    axes = ([cases] if cases else []) + _axes(values.get("sweep"), "sweep")
    samples = _axes(values.get("across"), "across")
    samples.append([(f"seed={n}", {"seed": n}) for n in _whole_numbers(values.get("seeds", 1), "seeds")])
    if "draws" in values:
        samples.append([(f"draw={n}", {"draw": n}) for n in _whole_numbers(values["draws"], "draws")])
    if math.prod(map(len, (*axes, *samples))) > MOST_TRIALS:
        raise InputError(f"it asks for more than {MOST_TRIALS:,} runs; split it")
    figures = values.get("figures", list(experiment.FIGURES[:1]))
    limits = _mapping(values.get("fail_above"), "fail_above")
    if not _is_list_of(figures, lambda name: name in experiment.FIGURES) or limits.keys() - experiment.FIGURES:
        raise InputError(f"figures is a list, and fail_above a mapping, of some of {', '.join(experiment.FIGURES)}")
    if not all(type(limit) in (int, float) for limit in limits.values()):
        raise InputError("each limit in fail_above must be a number")
    places = {place: row for row, place in enumerate(itertools.product(*(range(len(axis)) for axis in axes)))}
    variants = [
        Variant(
            name or "all",
            [places[(*place[:axis], 0, *place[axis + 1 :])] for axis in range(len(axes)) if place[axis]],
            [(sample, _trial(values | changes | more, folder)) for sample, more in _combinations(samples)],
        )
        for place, (name, changes) in zip(places, _combinations(axes), strict=True)
    ]
    return Study(title, str(values.get("note", "")), figures, limits, variants)


def _combinations(axes: list[Axis]) -> Iterator[tuple[str, dict[str, Any]]]:
    for chosen in itertools.product(*axes):
        title = ", ".join(name for name, _ in chosen)
        yield title, {key: value for _, changes in chosen for key, value in changes.items()}


def _trial(values: Mapping[str, Any], folder: Path) -> Trial:
    """Builds one trial, and raises InputError for every mistake that can be found without simulating it."""
    scenario, settings, options = (
        {key.partition(".")[2]: value for key, value in values.items() if key.startswith(f"{section}.")}
        for section in _SECTIONS
    )
    experiment = experiment_named(values["experiment"])
    recording = values.get("recording") and (folder / str(values["recording"])).resolve()
    site = values.get("site") and (folder / str(values["site"])).resolve()
    if site and not (recording and values["experiment"] == "navigation"):
        raise InputError("site needs a recording, and the navigation experiment")
    if recording:
        mission = site_values(site or recording / "site.yaml", settings)[0]
    else:
        mission = mission_for(values.get("mission"), settings)
    if mission.name not in experiment.MISSIONS or (recording and (scenario or not experiment.NEEDS_SCENE)):
        raise InputError(
            f"the {values['experiment']} experiment cannot take that mission, or that recording with a scenario"
        )
    if values["experiment"] != "navigation" and ("draw" in values or values.get("faults")):
        raise InputError("only the navigation experiment takes draws and faults")
    scenario |= {key: str((folder / str(scenario[key])).resolve()) for key in _FILES_IN_SCENARIOS if scenario.get(key)}
    given, sensors = values.get("faults") or [], sensors_of(mission)
    faults = read_faults(folder / given, sensors) if isinstance(given, str) else parse_faults(given, sensors, "faults")
    settings = parameters.checked(mission.parameters, located_values(mission, settings, folder))
    return Trial(
        values["experiment"],
        mission.name,
        str(recording or ""),
        str(site or ""),
        {} if recording else parameters.plain_values(build_scenario(mission.name, scenario)),
        values["seed"],
        values.get("draw"),
        list(map(asdict, faults)),
        settings,
        parameters.plain_values(parameters.build(experiment.Options, options)),
        {
            "scene": _files_digest(scenario.values()),
            "run": _files_digest((str(recording), str(site), *settings.values())),
        },
    )


def _files_digest(values: Iterable[object]) -> str:
    """A digest of the sizes and modification times of the files and recordings that those values name."""
    paths = [Path(value) for value in values if isinstance(value, str) and value.startswith("/")]
    files = sorted(file for path in paths for file in (path, *path.glob("*"), *path.glob("bag/*")) if file.is_file())
    return digest([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
