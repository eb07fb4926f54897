"""Recovers what can be read of a bag that was cut short or damaged, which `rosbags` and `mcap` refuse."""
