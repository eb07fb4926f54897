"""The estimating stages. Those of the lander, the orbiter and the rover are presets of `filter_stage.py`."""
