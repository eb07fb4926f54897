# Powered descents from 10 km with both maps, to the Moon and to Mars, under a Sun from low to high.
format_version: 1
title: Descents with maps
mission: lander
figures: [final_m, rmse_m, nees, attitude_nees, inside_3sigma, misleading, tracking]
fail_above: {final_m: 2}  # half a cell of the orthoimage
options: {after: 10}
cases:
  Mars: {scenario.preset: mars_descent}
  Moon: {scenario.preset: moon_descent}

studies:
  Sun at 5 degrees: {seeds: [0, 1, 2, 3, 4], scenario: {sun: {elevation_deg: 5, azimuth_deg: 80}}}
  Sun at 15 degrees: {seeds: [5, 6, 7, 8, 9], scenario: {sun: {elevation_deg: 15, azimuth_deg: 290}}}
  Sun at 30 degrees: {seeds: [10, 11, 12, 13, 14], scenario: {sun: {elevation_deg: 30, azimuth_deg: 130}}}
  Sun at 50 degrees: {seeds: [15, 16, 17, 18, 19], scenario: {sun: {elevation_deg: 50, azimuth_deg: 220}}}
  Sun at 70 degrees: {seeds: [20, 21, 22, 23, 24], scenario: {sun: {elevation_deg: 70, azimuth_deg: 10}}}
