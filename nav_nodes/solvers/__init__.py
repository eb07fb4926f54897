"""The Kalman filter, the factor graph and particles. They know no vehicle and no sensor."""
