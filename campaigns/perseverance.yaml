# Perseverance's landing, a reference recording that is not distributed with the project.
# Link the recordings' folder to ./recordings first.
format_version: 1
title: Perseverance's landing
recording: ../recordings/lander-perseverance
draws: 8
figures: [final_m, mean_m, sigma_m, nees, tracking, inside_3sigma, misleading]
cases:
  lander: {}
  camera alone: {site: ../recordings/lander-perseverance/site_camera.yaml}

studies:
  From 7.7 km: {options: {after: 20}}
  From 7.7 km, 3 km off: {options: {after: 20}, settings: {initial.horizontal_sigma: 3000}}
  # The settling time counts from the recording's start. These leave out the rows before the first fix.
  From 4.6 km: {options: {after: 34}, settings: {replay.initial_time: 33.3}}
  From 2.9 km: {options: {after: 54}, settings: {replay.initial_time: 53.8}}
  From 2.9 km, 3 km off: {options: {after: 69}, settings: {replay.initial_time: 53.8, initial.horizontal_sigma: 3000}}
  From 1.5 km: {options: {after: 71}, settings: {replay.initial_time: 70.3}}
