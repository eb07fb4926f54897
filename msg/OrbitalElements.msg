# Osculating elements, against the body's equator and the map's x axis.

std_msgs/Header header      # the frame's stamp, and the map frame
float64 semi_major_axis     # m; negative on a hyperbola
float64 eccentricity        # 0 on a circle
float64 inclination         # rad
float64 ascending_node      # its longitude, rad
float64 periapsis_argument  # rad
float64 true_anomaly        # rad
