# How far the estimate can be relied on, and why.

string INITIALIZING="initializing"  # nothing has confirmed the prior yet
string TRACKING="tracking"          # every sensor that has been delivering is being used
string DEGRADED="degraded"          # coasting, or a sensor has stopped, is being refused or is inconsistent
string LOST="lost"                  # coasting for too long, contradicted by the sensors, or set up wrongly

std_msgs/Header header  # the frame's stamp, and the map frame
string status           # one of the constants
string reason           # in plain words
