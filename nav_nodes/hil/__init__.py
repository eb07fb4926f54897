"""The hardware-in-the-loop rig: a real-time simulator, the navigation graph, and a monitor that scores it."""
