# A map of landmarks fixed to a spinning body, as map.npz holds it.

builtin_interfaces/Time epoch  # when the body-fixed frame was the same as the map frame
float64[] points               # x, y and z of each in turn, body-fixed, m
float64[] covariances          # 3 x 3 of each point's own error, row by row, m^2
float64[] loadings             # 3 x 6 matrix L for each, m; the error shared by points i and j has covariance Li Lj^T
uint8[] descriptors            # 128 SIFT bytes for each
