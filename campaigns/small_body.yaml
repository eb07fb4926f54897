# The sensitivity study of Cocaud and Kubota, on this project's rubble piles of Itokawa's size.
format_version: 1
title: The small-body paper's experiments
mission: small_body
seeds: 3
scenario: {preset: paper, survey.turns: 1.3, camera.period: 389.6, camera.size: 448}
options: {after: 43700}  # one turn
figures: [rmse_m, attitude_deg, inside_3sigma]
settings: {small_body.estimator: rbpf}

studies:
  The particle filter against the smoother:
    cases:
      rbpf: {}
      smoother: {settings.small_body.estimator: smoother}
      rbpf with the paper's proposal and weights: {settings: {rbpf.refine: false, rbpf.least_effective: 0}}
      rbpf with one island: {settings.rbpf.islands: 1}
  Particles:
    cases:
      "400": {}
      "50": {settings.rbpf.particles: 50}
      "200": {settings.rbpf.particles: 200}
      400, with 2,000 hypotheses: {settings.rbpf.motions: 2000}
  Map parameters:
    cases:
      default: {}
      landmark gain 1/30: {settings.rbpf.landmark_gain: 0.033}
      cell gain 1/200: {settings.octree.gain: 0.005}
      thresholds 0.3 and 0.7: {settings: {octree.free: 0.3, octree.obstacle: 0.7}}
      depth 4: {settings.octree.depth: 4}
