"""A rig: a live simulator, the navigation graph, and a monitor that judges it."""
