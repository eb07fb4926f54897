"""EKF-SLAM on an IMU, visible and thermal cameras, and an altimeter."""
