# The two Monte Carlo experiments of Vassallo, Tabib and Peterson, on bearings alone, and a harder one.
format_version: 1
title: The orbiter paper's Monte Carlo experiments
mission: orbiter
experiment: bearings
seeds: 25
figures: [final_m, final_sigma_m, axes_inside_3sigma, position_nees]
scenario:
  minutes: 500
  camera: {period: 30}
  orbit: {semi_major_axis: 2037400, eccentricity: 1.0e-6, inclination_deg: 0, true_anomaly_deg: 0}

studies:
  The paper's two:
    note: A fixed, round Moon with 30 landmarks always in view, at 0.01 rad.
    scenario: {body: {j2: 0, spin_rate: 0}}
    cases:
      first, 100 m/s off with a map to 1 km: {scenario.prior.velocity_sigma: 100, options.map_sigma: 1000}
      second, 1 km/s off with a map to 10 km: {scenario.prior.velocity_sigma: 1000, options.map_sigma: 10000}
  With no map:
    note: A turning, oblate Moon that hides its far side, so that about 30 landmarks are in view, at 0.0005 rad.
    seeds: 10
    options: {landmarks: 410, bearing_sigma: 0.0005, occlusion: true}
  The paper's first, with the forces known to be exact:
    note: As they are here, and as the paper assumes.
    scenario: {body: {j2: 0, spin_rate: 0}, prior.velocity_sigma: 100}
    options: {map_sigma: 1000}
    settings: {unknown_forces: {roughness: 0, tide: 0}}
