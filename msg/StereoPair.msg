# A rectified stereo pair with its disparity. The images are empty if the pair gave none.

stereo_msgs/DisparityImage disparity  # its header has the left image's stamp and optical frame
sensor_msgs/CameraInfo info           # of both images; R turns the left optical frame into the rectified one
sensor_msgs/Image left
sensor_msgs/Image right
