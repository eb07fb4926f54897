"""What a version declares: its API, commands, launch arguments, parameters and messages."""

import inspect
import itertools
import re
import runpy
import sys
import typing
from importlib import import_module
from unittest import mock

import click
import typer

from nav_nodes import api
from nav_nodes.campaigns.experiments import EXPERIMENT_NAMES, experiment_named
from nav_nodes.cli.commands import app
from nav_nodes.hil.config import Limits
from nav_nodes.missions import MISSION_NAMES, mission_named
from nav_nodes.parameters import declarations
from nav_nodes.share import share_directory
from nav_nodes.simulation.faults import Fault

LAUNCH_MODULES = ("launch", "launch.actions", "launch.conditions", "launch.substitutions", "launch_ros.actions")


def main():
    public = {name: getattr(api, name) for name in api.__all__}
    root = typer.main.get_command(app) if isinstance(app, typer.Typer) else app  # the first release used Typer
    calls = {f"api.{name}": function_arguments(item) for name, item in public.items() if inspect.isfunction(item)}
    calls |= {f"planetary-nav {name}": command_arguments(item) for name, item in {"": root, **root.commands}.items()}
    calls |= launch_arguments()
    return {
        "calls": calls,
        "classes": {
            name: [base.__name__ for base in item.__mro__] for name, item in public.items() if inspect.isclass(item)
        },
        "parameters": {name: keys(schema) for name, schema in schemas().items()},
        "messages": {path.stem: fields(path.read_text()) for path in share_directory().glob("msg/*.msg")},
    }


def function_arguments(function):
    arguments = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        arguments[each.name] = {"required": each.default is each.empty}
        if each.kind is not each.KEYWORD_ONLY:
            arguments[each.name] |= {"position": position, "kind": each.kind.name}
        if each.default is not each.empty and not callable(each.default):
            arguments[each.name]["default"] = each.default
    return arguments


def command_arguments(command):
    arguments, types, places = {}, typing.get_type_hints(command.callback), itertools.count(1)
    for each in command.params:
        annotation = bool if each.opts == ["--version"] else types[each.name]  # Click keeps that flag to itself
        kind = str(annotation).removesuffix(" | None").replace("collections.abc.Sequence", "list")
        facts = {"required": each.required, "type": kind, "repeats": each.multiple or each.nargs == -1}
        if not each.required:
            facts["default"] = each.to_info_dict()["default"] if isinstance(each, click.Parameter) else each.default
        if each.param_type_name == "argument":
            arguments[f"argument {next(places)}"] = facts
        else:
            arguments |= dict.fromkeys(each.opts, facts) | dict.fromkeys(each.secondary_opts, facts | {"negates": True})
    return arguments


def launch_arguments():
    """The ROS wheels have no `launch`, so the launch files are run with a stand-in that notes their arguments."""
    launch = mock.MagicMock(LaunchDescription=list)
    launch.DeclareLaunchArgument = lambda name, default_value=None, **_: (name, default_value)
    sys.modules.update(dict.fromkeys(LAUNCH_MODULES, launch))
    files = {}
    for path in share_directory().glob("launch/*.launch.py"):
        actions = runpy.run_path(str(path))["generate_launch_description"]()
        files[path.name] = {
            name: {"required": True} if default is None else {"required": False, "default": default}
            for name, default in (action for action in actions if isinstance(action, tuple))
        }
    return files


def schemas():
    found = {"limits": Limits, "fault": Fault}
    for name in MISSION_NAMES:
        found[f"{name} site"] = mission_named(name).parameters
        found[f"{name} scenario"] = import_module(f"nav_nodes.simulation.{name}.scenario").Scenario
    return found | {f"{name} options": experiment_named(name).Options for name in EXPERIMENT_NAMES}


def keys(schema):
    found = {}
    for item in declarations(schema):
        is_choice = typing.get_origin(item.kind) is typing.Literal
        found[item.key] = {
            "type": "choice" if is_choice else str(item.kind),
            "choices": typing.get_args(item.kind) if is_choice else [],
            "unit": item.unit,
            "low": item.low,
            "high": item.high,
            "required": item.required,
            "may_be_empty": item.default is None,
        }
    return found


def fields(definition):
    """Comments and spacing are no part of a message's type."""
    return [" ".join(line.split()) for line in re.sub("#.*", "", definition).splitlines() if line.strip()]
