"""Installs the package's data where ROS keeps it, in share/planetary_nav. The rest is in pyproject.toml."""

from pathlib import Path

from setuptools import setup

files = [Path("package.xml"), Path("CMakeLists.txt")]
for folder in ("cmake", "config", "launch", "msg", "rviz"):
    files += [path for path in sorted(Path(folder).rglob("*")) if path.is_file() and path.suffix != ".pyc"]

setup(data_files=[(str("share/planetary_nav" / path.parent), [str(path)]) for path in files])
