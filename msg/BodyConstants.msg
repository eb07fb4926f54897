# A small body's motion and mass, as estimated so far. Vectors and their sigmas are along the map's axes.

std_msgs/Header header           # the newest keyframe's stamp, and the map frame
float64[] spin                   # its angular velocity, rad/s
float64[] spin_sigma
float64[] centre_of_mass         # m
float64[] centre_of_mass_sigma
float64 mu                       # its gravitational parameter, m^3/s^2
float64 mu_sigma
