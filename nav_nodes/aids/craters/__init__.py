"""A rover's position among mapped craters, on top of the filter's dead reckoning."""
