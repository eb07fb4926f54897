# What a lander has beyond the simulator's visible and thermal cameras and its altimeter.
/**:
  ros__parameters:
    sensors:
      aft_camera:  # 12 degrees aft of straight down
        {kind: camera, rate: 1, position: [-0.5, 0, -0.35], orientation_xyzw: [0.7032, -0.7032, -0.0739, -0.0739],
         focal_sigma_fraction: 0.002, readout_time_sigma: 0}
      port_beam:  # 15 degrees to the left
        {kind: altimeter, rate: 5, position: [0.2, 0.1, -0.35], orientation_xyzw: [0.0923, 0.7011, 0.0923, 0.7011]}
      aft_beam:  # 15 degrees aft
        {kind: altimeter, rate: 5, position: [0.1, 0, -0.35], orientation_xyzw: [0, 0.7934, 0, 0.6088]}
