# Two vehicles that exist only as YAML, each against itself with one sensor taken away.
format_version: 1
title: Vehicles with added sensors
mission: lander
seeds: 8
figures: [rmse_m, final_m, attitude_deg, nees, tracking, inside_3sigma, misleading]

studies:
  A lander with three cameras and three beams:
    scenario:
      site: vehicles/lander.yaml
      flight: {duration: 50, end_height: 90}
      calibration: {mount_sigma_deg: 0.1, focal_sigma_fraction: 0.002, scale_sigma_fraction: 0.001}
    cases:
      all: {}
      no visible camera: {settings.sensors.camera.topic: none}
      no thermal camera: {settings.sensors.thermal.topic: none}
      no aft camera: {settings.sensors.aft_camera: {kind: camera, topic: none}}
      no altimeter: {settings.sensors.altimeter.topic: none}
      no port beam: {settings.sensors.port_beam: {kind: altimeter, topic: none}}
      no aft beam: {settings.sensors.aft_beam: {kind: altimeter, topic: none}}
  A rover with stereo, an IMU, wheels and a Sun sensor:
    note: With no catalogue and no star tracker. The wheels slip by 30 % on 25 m of the drive.
    mission: rover
    scenario:
      site: vehicles/rover.yaml
      preset: day_drive
      route.spacing: 40
      prior.position_sigma: 0.01
      calibration: {mount_sigma_deg: 0.1, focal_sigma_fraction: 0.004, baseline_sigma_fraction: 0.003}
    settings: {map.craters: "", sensors.star_tracker.topic: none}
    cases:
      all: {}
      no IMU: {settings.sensors.imu.topic: none}
      no wheels: {settings.sensors.odom.topic: none}
      no Sun sensor: {settings.sensors.sun_sensor.topic: none}
      blind cameras: {faults: [{sensor: stereo/left, kind: glare}]}
