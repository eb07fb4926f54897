"""run.py NAME PLACE [PATH]...: calls NAME.main with the paths, and saves its result as NAME.json.

A probe must work on every release and on today's code, so it uses no private module that differs between them.
"""

import json
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    name, place, *paths = sys.argv[1:]
    result = import_module(name).main(*map(Path, paths))
    # An editable install would supply any module that the version in PLACE lacks.
    for module in [module for key, module in sys.modules.items() if key.partition(".")[0] == "nav_nodes"]:
        assert Path(module.__file__).is_relative_to(place), f"{module.__file__} is not in {place}"
    Path(f"{name}.json").write_text(json.dumps(result, default=str))
