# The experiments of Atha et al., on this project's rendered lunar night.
format_version: 1
title: The rover paper's experiments
mission: rover
seeds: 3
scenario: {route.transit_every: 100}

studies:
  Stereo by range, lamp and camera height:
    note: The rows of the paper's Table 1. Holes and wrong ranges are shares of the pixels in each band of metres.
    experiment: rover_view
    seeds: 5
    scenario: {camera.mast: 2.5}
    figures: [holes_10_20, holes_0_10, holes_20_30, rms_m_0_10, rms_m_10_20, rms_m_20_30]
    cases:
      lamp 0.2 m below: {}
      high power: {scenario.lamp.power: 3}
      low power: {scenario.lamp.power: 0.3}
      lamp level with the cameras: {scenario.lamp.offset: 0}
      lamp 0.2 m above: {scenario.lamp.offset: 0.2}
      cameras at 1.5 m: {scenario.camera.mast: 1.5}
  Rims by diameter and range:
    experiment: rover_view
    figures: [rim_found, q_score]
    sweep:
      options.diameter: [10, 5, 15, 20]
      options.range: [10, 5, 15, 20]
  Rims by image noise:
    experiment: rover_view
    figures: [rim_found, q_score]
    across: {options.range: [5, 10, 15]}
    sweep: {scenario.camera.noise: [1.2, 0, 5]}
  Rims by lateral offset:
    experiment: rover_view
    figures: [rim_found, q_score]
    across: {options.range: [5, 10, 15]}
    sweep: {options.lateral_offset: [0, 5, 10]}
  Route types, and Q-Score against the default likelihood:
    note: Two landmarks 300 m apart, with 2 % drift. Each scene is driven with five draws of odometry.
    draws: 5
    figures: [final_m, max_m, inside_3sigma]
    fail_above: {final_m: 5}
    cases:
      default: {}
      Q-Score: {settings: {filter.likelihood: q_score, filter.particles: 100}}
    sweep: {scenario.route.pattern: [half_survey, straight, full_survey]}
  Drift:
    note: Half surveys.
    draws: 5
    figures: [final_m, max_m, inside_3sigma]
    fail_above: {final_m: 5}
    sweep: {settings.odometry.bias_fraction: [0.02, 0.01, 0.03]}
