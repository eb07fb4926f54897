# Forces that the filter is not told of, on bearings alone.
format_version: 1
title: A low lunar orbit in a rough gravity field
mission: orbiter
experiment: bearings
seeds: 10
figures: [rmse_m, final_sigma_m, inside_3sigma, position_nees, burns]
scenario:
  preset: low_lunar
  camera: {period: 30}
  forces: {roughness: 2.5e-4, degree: 50}
options: {landmarks: 8000, bearing_sigma: 0.0002, occlusion: true}

studies:
  Two orbits 100 km up:
    note: Each seed draws a field by Kaula's rule, of which the filter knows only J2. About 40 landmarks are followed at once.
    cases:
      coasting: {}
      a burn of 1 m/s after 150 minutes: {scenario.forces.burn: [0, 1, 0], scenario.forces.burn_minutes: 150}
