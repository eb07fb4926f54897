# What a rover has beyond the simulator's stereo pair, wheels and star tracker.
/**:
  ros__parameters:
    sensors:
      imu: {rate: 50, position: [0.1, 0, 0.5], orientation_xyzw: [0, 0, 0, 1]}
      sun_sensor: {rate: 1, position: [-0.3, 0, 1.2], orientation_xyzw: [0, 0, 0, 1]}
    imu:  # a tactical-grade unit
      gyroscope_noise_density: 5.0e-5
      gyroscope_bias_sigma: 5.0e-5
      accelerometer_noise_density: 1.0e-3
      accelerometer_bias_sigma: 5.0e-3
