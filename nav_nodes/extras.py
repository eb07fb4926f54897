"""A clear error for a library that a vehicle need not install."""

from importlib.util import find_spec

from nav_nodes.errors import InputError


def require(module: str, purpose: str, remedy: str) -> None:
    if find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}, which is not installed; {remedy}")
