"""The motion models: inertial, orbital and odometry, and coasting for a vehicle that has none."""
