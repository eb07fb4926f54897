# Whether each mission's covariance is honest when its calibration is as wrong as the default sigmas say.
format_version: 1
title: Consistency with calibration errors
mission: lander
seeds: 30
figures: [nees, attitude_nees, inside_3sigma, misleading, lost, rmse_m]
scenario: {calibration: {mount_sigma_deg: 0.1, focal_sigma_fraction: 0.004, scale_sigma_fraction: 0.001}}

studies:
  Helicopter:
    mission: aerial
    scenario: {frames: 60}
  Lander:
    scenario: {calibration.focal_sigma_fraction: 0.002, flight.duration: 50, flight.end_height: 90}
  Orbiter:
    mission: orbiter
    scenario: {calibration.mount_sigma_deg: 0.03, minutes: 240, camera.period: 120, camera.width: 640}
  Rover:
    mission: rover
    scenario: {route: {landmarks: 1, spacing: 100, transit_every: 50}}
  Small body:
    mission: small_body
    scenario: {survey.turns: 0.5, camera.period: 389.6, camera.size: 384}
