"""Imports that wait until they are used, since start-up counts and most nodes need few of the libraries.

SciPy does this by itself: after `import scipy`, each of its packages loads when it is first named.
"""

import importlib
from typing import Any


class LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)
