# A range that has passed the altimeter interface's checks.

std_msgs/Header header  # the reading's stamp and frame; the beam runs along +x
float64 range           # m
float64 sigma           # one standard deviation, m
