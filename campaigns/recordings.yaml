# The reference recordings, which are not distributed with the project. Link their folder to ./recordings first.
format_version: 1
title: The reference recordings
seeds: 1
figures: [rmse_m, mean_m, final_m, drift_percent, attitude_deg, sigma_m, nees, tracking, inside_3sigma, misleading]

studies:
  lander-euroc:
    recording: ../recordings/lander-euroc
    across: {settings.tracking.features: [150, 130, 140, 160, 170]}
  rover-kitti:
    recording: ../recordings/rover-kitti
    cases:
      no wheels: {settings.sensors.odom.topic: none}
      stereo alone: {settings: {sensors.odom.topic: none, sensors.star_tracker.topic: none}}
  lander-village: {recording: ../recordings/lander-village}
  lander-village-long: {recording: ../recordings/lander-village-long}
  small-body-vesta:
    recording: ../recordings/small-body-vesta
    cases: &small_body_sensors
      default: {}
      ranges: {settings.sensors.odom.topic: none}
      camera alone: {settings: {sensors.odom.topic: none, sensors.altimeter.topic: none}}
      rbpf: {settings.small_body.estimator: rbpf}
  small-body-ryugu:
    recording: ../recordings/small-body-ryugu
    cases: *small_body_sensors
  aerial-gale:
    recording: ../recordings/aerial-gale
    options: {after: 20}
    cases: &aerial_cases
      default: {}
      orb: {settings.tracking.detector: orb}
      sift: {settings.tracking.detector: sift}
      no terrain: {settings.slam.use_terrain: false}
      no terrain or altimeter: {settings: {slam.use_terrain: false, sensors.altimeter.topic: none}}
      no prior: {settings: {initial.horizontal_sigma: 1000, initial.heading_sigma_deg: 180}}
      blinded: {faults: [{sensor: camera, kind: glare, start: 40, duration: 12}]}
      overexposed: &overexposed {faults: [{sensor: camera, kind: overexposure}]}
      leg: &leg {faults: [{sensor: camera, kind: vehicle_part}]}
  aerial-lroc:
    recording: ../recordings/aerial-lroc
    options: {after: 40}
    cases:
      default: {}
      more false fixes allowed: {settings.correlation.false_fix_probability: 1.0e-3}
  aerial-louth:
    recording: ../recordings/aerial-louth
    options: {after: 10}
    cases: *aerial_cases
  rover: {recording: ../recordings/rover}
  rover-drive:
    recording: ../recordings/rover-drive
    cases:
      default: {}
      no wheels: {settings.sensors.odom.topic: none}
      no catalogue: {settings.map.craters: ""}
      no catalogue or star tracker: {settings: {map.craters: "", sensors.star_tracker.topic: none}}
  lander:
    recording: ../recordings/lander
    cases:
      default: {}
      visible: {settings.sensors.thermal.topic: none}
      thermal: {settings.sensors.camera.topic: none}
      no altimeter: {settings.sensors.altimeter.topic: none}
      no velocity: {settings: {initial.velocity: [0, 0, 0], initial.velocity_sigma: 1000}}
      no velocity or altimeter:
        settings: {initial.velocity: [0, 0, 0], initial.velocity_sigma: 1000, sensors.altimeter.topic: none}
      uniform selection: {settings.selection.method: uniform}
      stamps late: {faults: [{sensor: camera, kind: stamp_slip, start: 50, frames: 1}]}
      stamps early: {faults: [{sensor: camera, kind: stamp_slip, start: 50, frames: -1}]}
      overexposed: *overexposed
      leg: *leg
      faults: {faults: ../examples/lander_faults.yaml}
  lander-descent:
    recording: ../recordings/lander-descent
    options: {after: 10}
    cases:
      default: {}
      DEM alone: {settings.map.image: ""}
  orbiter:
    recording: ../recordings/orbiter
    options: {after: 18000}
    cases: {default: {}, leg: *leg}
  orbiter-perturbed:
    recording: ../recordings/orbiter-perturbed
    options: {after: 18000}
  small-body:
    recording: ../recordings/small-body
    options: {after: 45000}
    cases:
      default: {}
      rbpf: {settings.small_body.estimator: rbpf}
      leg: *leg
  small-body-orbit:
    recording: ../recordings/small-body-orbit
    options: {after: 45000}
