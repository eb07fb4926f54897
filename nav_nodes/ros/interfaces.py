"""Makes our message types importable, building them into a cache where colcon has not."""

import ctypes
import fcntl
import hashlib
import importlib
import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from nav_nodes.errors import InputError, NavigationError
from nav_nodes.extras import require
from nav_nodes.share import share_directory

_log = logging.getLogger(__name__)


def load_interfaces() -> None:
    """Call before importing anything that uses `planetary_nav.msg` or `tf2_msgs.msg`."""
    require("rclpy", "the node graph", 'source a ROS 2 distribution, or install "planetary-nav[ros]"')
    share = share_directory()
    cmake = [path for path in sorted((share / "cmake").rglob("*")) if path.is_file()]
    own = [share / "CMakeLists.txt", share / "package.xml", *sorted(share.glob("msg/*.msg"))]
    for package, project, files in (("planetary_nav", ".", own + cmake), ("tf2_msgs", "cmake/tf2_msgs", cmake)):
        spec = find_spec(package)
        if spec is None or spec.origin is None:  # a mere folder of that name has no origin
            _activate(_built(package, project, {path.relative_to(share): path.read_bytes() for path in files}))


def cache_directory() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "planetary_nav"
    return Path(os.environ.get("PLANETARY_NAV_CACHE") or default).resolve()


def _built(package: str, project: str, sources: dict[Path, bytes]) -> Path:
    rclpy = find_spec("rclpy")
    assert rclpy and rclpy.origin
    toolchain = sys.version, np.__version__, rclpy.origin, Path(rclpy.origin).stat().st_mtime_ns
    prefix = cache_directory() / f"{package}-{hashlib.sha256(repr((toolchain, sources)).encode()).hexdigest()[:16]}"
    if (prefix / "complete").exists():
        return prefix
    try:
        prefix.mkdir(parents=True, exist_ok=True)
        lock = (prefix / "lock").open("w")
    except OSError as error:
        raise InputError(
            f"cannot write to {prefix}: {error.strerror}; set PLANETARY_NAV_CACHE to another folder"
        ) from None
    with lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # nodes that start together build once
        if not (prefix / "complete").exists():
            _log.info("building the %s messages, once, into %s", package, prefix)
            _build(project, sources, prefix)
            (prefix / "complete").touch()
    return prefix


def _build(project: str, sources: dict[Path, bytes], prefix: Path) -> None:
    environment = dict(os.environ)
    for name, first in (
        ("PATH", sysconfig.get_path("scripts")),
        ("AMENT_PREFIX_PATH", sys.prefix),
        ("CMAKE_PREFIX_PATH", sys.prefix),
    ):
        environment[name] = os.pathsep.join(filter(None, [first, environment.get(name)]))
    for tool in ("cmake", environment.get("CXX", "c++").split()[0]):
        if not shutil.which(tool, path=environment["PATH"]):
            raise InputError(f"building the ROS messages needs {tool}; install CMake and a C++ compiler")
    with tempfile.TemporaryDirectory() as folder:
        for source, content in sources.items():
            path = Path(folder, "source", str(source).removesuffix(".in"))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        configure = [
            *("cmake", "-S", f"source/{project}", "-B", "build", "-DMESSAGES_ONLY=ON", "-DBUILD_TESTING=OFF"),
            *(f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"),
            *(["-GNinja"] if shutil.which("ninja", path=environment["PATH"]) else []),
        ]
        install = ["cmake", "--build", "build", "--target", "install", "--parallel", str(os.cpu_count() or 1)]
        with (prefix / "build.log").open("w") as log:
            for command in (configure, install):
                if subprocess.run(command, cwd=folder, env=environment, stdout=log, stderr=log, check=False).returncode:
                    raise NavigationError(f"the ROS messages did not build; see {log.name}")


def _activate(prefix: Path) -> None:
    """ROS opens type support libraries by name. Loading them first saves a restart with LD_LIBRARY_PATH."""
    sys.path.insert(0, str(next(prefix.rglob("msg/__init__.py")).parents[2]))
    importlib.invalidate_caches()
    for library in sorted(
        (prefix / "lib").glob("*.so"), key=lambda path: ("generator_c" not in path.name, "generator_py" in path.name)
    ):
        ctypes.CDLL(str(library), ctypes.RTLD_GLOBAL)
