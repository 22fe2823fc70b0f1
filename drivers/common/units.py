"""Constants that turn one unit into another. Inside Chainage everything is SI."""

KMH_PER_MPS = 3.6
MPS_PER_KMH = 1 / KMH_PER_MPS
# Of latitude, on a sphere: good to half a per cent.
DEGREE_M = 111_195.0
GRAVITY_MPS2 = 9.80665
