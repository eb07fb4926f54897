# The visible camera is blind for 30 s, the thermal one freezes for 4 s, and one range in twenty is false.
format_version: 1
faults:
  - {sensor: camera, kind: glare, start: 30, duration: 30}
  - {sensor: thermal, kind: frozen, start: 45, duration: 4}
  - {sensor: altimeter, kind: outliers, share: 0.05}
