# The experiment of Gonzalez Felício et al., on this project's rendered Europa.
format_version: 1
title: Ten trajectories with visible, thermal and both
mission: lander
seeds: 2
across: {scenario.flight.trajectory: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
figures: [drift_percent, final_m, position_nees, inside_3sigma]
fail_above: {drift_percent: 1}
cases:
  both: {}
  visible: {settings.sensors.thermal.topic: none}
  thermal: {settings.sensors.camera.topic: none}
