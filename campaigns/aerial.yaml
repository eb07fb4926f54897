# The experiments of Wan, Shao and Li, on this project's procedural Mars.
format_version: 1
title: The aerial paper's experiments
mission: aerial
seeds: 5
scenario:
  frames: 120
  sun: {azimuth_deg: 120, elevation_deg: 35, azimuth_error_deg: 0, elevation_error_deg: 0}

studies:
  Phase correlation against SIFT:
    note: Single frames against the shaded DEM. A match is within 2 cells, and the error is that of the matches.
    experiment: registration
    fail_above: {error_cells: 0.5}
    figures: [matched, error_cells]
    sweep:
      scenario.terrain.albedo_contrast: [0.12, 0.6]
      options.method: [ours, sift]
    scenario: {frames: 12, camera.rate: 0.1}
  Sun intensity:
    note: Relative to a good exposure. The paper goes down to a hundredth.
    experiment: registration
    fail_above: {error_cells: 0.5}
    figures: [error_cells, matched]
    scenario: {frames: 12, camera.rate: 0.1}
    sweep: {scenario.sun.intensity: [1, 0.1, 0.01, 2]}
  Sun azimuth error:
    note: The true azimuth is 120 degrees.
    experiment: registration
    fail_above: {error_cells: 0.5}
    figures: [error_cells, matched]
    sweep: {settings.sun.azimuth_deg: [120, 105, 135, 150, 165]}
  Sun elevation error:
    note: The true elevation is 35 degrees.
    experiment: registration
    fail_above: {error_cells: 0.5}
    figures: [error_cells, matched]
    sweep: {settings.sun.elevation_deg: [35, 20, 50]}
  Fix confidence:
    note: A factor on the weight that each correlation has earned. The paper's best is its 10.
    figures: [mean_m, position_nees, inside_3sigma]
    options: {after: 10}
    fail_above: {mean_m: 1}
    sweep: {settings.correlation.confidence: [1, 0.01, 0.1, 10, 100]}
  Flight patterns, with and without terrain fixes:
    note: Without fixes the start's error of 5 m and 2 degrees stays, since nothing is aligned.
    figures: [mean_m, max_m, inside_3sigma]
    options: {after: 10}
    fail_above: {mean_m: 1}
    sweep:
      scenario.flight.pattern: [circular, forward, scanning]
      settings.slam.use_terrain: [true, false]
