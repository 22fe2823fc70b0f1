"""The kernels of the Kalman filter along the track. They compute, and decide little."""
