# Everything that the estimator says about one frame, for readers that need the parts to belong together.

nav_msgs/Odometry odometry  # as on nav/odometry
NavStatus status            # as on nav/status
