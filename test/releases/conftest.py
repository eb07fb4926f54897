"""Installs each release from this repository's history, and runs the programs in probes/ on it and on today's code."""

import fcntl
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import pytest

from nav_nodes.ros.interfaces import load_interfaces
from nav_nodes.ros.isolation import isolated_domain
from support import ROOT

RELEASES = {
    "9cc0f1cbb9895042152cad44aaa782d3a081ea26": {"checkpoint": 1},
    "ad4fe0b3cea510bf32587cd2eafc63fa6803bedb": {"checkpoint": 2, "body.json": 1},
}
"""Each release's commit, and the format versions that the probes must make it write."""


def succeed(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    if done.returncode:
        pytest.fail(f"{' '.join(done.args)} failed:\n{done.stdout}\n{done.stderr}", pytrace=False)


@contextmanager
def locked(path):
    """So that pytest's workers do each piece of work once between them."""
    with path.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@dataclass(frozen=True)
class Version:
    source: Path
    installed: Path
    folder: Path
    """The probes' working directory."""

    def probe(self, name, *arguments):
        """What `main` of probes/NAME.py returns on this version. Each probe runs once."""
        result = self.folder / f"{name}.json"
        with locked(result.with_suffix(".lock")), isolated_domain():
            if not result.exists():
                command = sys.executable, Path(__file__).parent / "probes/run.py", name, self.installed, *arguments
                succeed(*command, cwd=self.folder, env=self._environment())
        return json.loads(result.read_text())

    def _environment(self):
        """Both versions use today's build of the messages, which saves a minute. Their definitions are compared."""
        load_interfaces()
        packages = [Path(import_module(name).__file__).parents[1] for name in ("planetary_nav", "tf2_msgs")]
        libraries = [parent for package in packages for parent in package.parents[:2] if parent.name == "lib"]
        environment = dict(os.environ)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many processes compiles the package again
        for name, first in (("PYTHONPATH", [self.installed, *packages]), ("LD_LIBRARY_PATH", libraries)):
            environment[name] = os.pathsep.join(filter(None, [*map(str, first), environment.get(name)]))
        return environment


def install(commit, folder):
    git = ["git", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", f"{commit}^{{commit}}"], capture_output=True).returncode:
        pytest.fail(f"the release {commit} is not in this clone; run `git fetch --unshallow`", pytrace=False)
    (folder / "source").mkdir(exist_ok=True)
    succeed(*git, "archive", "--output", folder / "source.tar", commit)
    succeed("tar", "-xf", folder / "source.tar", "-C", folder / "source")
    succeed(sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "installed", folder / "source")


def shared_folder(factory, name):
    root = factory.getbasetemp().parent if "PYTEST_XDIST_WORKER" in os.environ else factory.getbasetemp()
    (folder := root / name).mkdir(parents=True, exist_ok=True)
    return folder


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def commit(request):
    return request.param


@pytest.fixture(scope="session")
def release(commit, tmp_path_factory):
    folder = shared_folder(tmp_path_factory, commit)
    with locked(folder / "install.lock"):
        if not (folder / "installed").exists():
            install(commit, folder)
    return Version(folder / "source", folder / "installed", shared_folder(tmp_path_factory, f"{commit}/then"))


@pytest.fixture(scope="session")
def today(commit, tmp_path_factory):
    return Version(ROOT, ROOT, shared_folder(tmp_path_factory, f"{commit}/now"))


@pytest.fixture(scope="session")
def stored(release):
    """The folder in which the release has written recordings, runs and a campaign."""
    release.probe("program", release.source)
    return release.folder


@pytest.fixture(scope="session")
def formats(commit):
    return RELEASES[commit]


@pytest.fixture(scope="session")
def stored_body(release, formats):
    """The folder of the release's run that has a body.json, and of its recording."""
    if "body.json" not in formats:
        pytest.skip("this release wrote no body.json")
    release.probe("body")
    return release.folder / "body"
