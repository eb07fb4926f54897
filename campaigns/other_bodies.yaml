# Orbits and bodies that the reference recordings lack. It needs their folder linked to ./recordings, because the shape
# models are in the folder data/ beside it.
format_version: 1
title: Other orbits and bodies
mission: orbiter
seeds: 1
figures: [rmse_m, max_m, final_m, attitude_deg, nees, inside_3sigma, misleading]

studies:
  Two orbits 100 km above the Moon:
    seeds: 2
    scenario: {preset: low_lunar}
    options: {after: 7200}
  Two orbits of Vesta:
    seeds: 4
    scenario: {preset: vesta}
    options: {after: 45000}
  Small bodies, over relief alone:
    mission: small_body
    scenario: {preset: relief, survey.turns: 1.3, camera.period: 389.6}
    cases:
      Itokawa: {scenario.body: {shape: ../recordings/../data/shapes/itokawa_49k_km.obj, shape_unit: km}}
      Eros: {scenario.body: {shape: ../recordings/../data/shapes/eros_49k_km.obj, shape_unit: km}}
      67P: {scenario.body: {shape: ../recordings/../data/shapes/67p_18294_m.obj}}
  Descents to a rubble pile:
    mission: small_body
    seeds: 3
    scenario: {preset: descent, camera.period: 389.6, camera.size: 448}
    options: {after: 52500}
