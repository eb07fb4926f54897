# An ideal camera in its optical frame. Pixel centres are at integers. All zero when there is no camera.

uint32 width   # px
uint32 height  # px
float64 fx     # focal length across, px
float64 fy     # focal length down, px
float64 cx     # principal point across, px
float64 cy     # principal point down, px
