"""The executable behind a rig's own nodes: python -m nav_nodes.hil.main simulator|monitor RIG_AS_JSON."""

import json
import sys

from nav_nodes.ros.spinning import Spinner, run_process


def _run(spinner: Spinner) -> int | None:
    from nav_nodes.hil.config import Rig

    rig = Rig(**json.loads(sys.argv[2]))
    if sys.argv[1] == "monitor":
        from nav_nodes.hil.monitor import monitor

        return monitor(spinner, rig)
    from nav_nodes.hil.simulator import simulate_live

    simulate_live(spinner, rig)
    return None


if __name__ == "__main__":
    run_process(sys.argv[1], _run)
