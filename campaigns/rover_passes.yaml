# Straight passes by one landmark, after 300 m on wheels that drift by 2 %.
format_version: 1
title: Straight passes
mission: rover
seeds: 30
figures: [final_m, nees, inside_3sigma, misleading, tracking]
fail_above: {final_m: 2}
scenario: {route.pattern: straight, route.landmarks: 1, route.transit_every: 100}
cases:
  night: {}
  day: {scenario.sun.elevation_deg: 25}

studies:
  A continuous drive:
    note: A pair every 0.8 m from about 20 m before the rim, with the cameras looking dead ahead.
    seeds: 7
    scenario: {route.step: 0.8}
  Stops every 10 m:
    note: The paper's pass, with the cameras turned up to 30 degrees towards the crater.
