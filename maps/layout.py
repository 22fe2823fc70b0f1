"""Where things lie in a map's one flat array. Changing any of it changes the file's version.

    header    the place of the spatial index, then TRACK_SLOTS numbers for each track
    spline    x, y, z of each control point of a uniform cubic B-spline in metres along
    profile   row count, bucket count, for each bucket the row in force at its start, the rows
    network   NETWORK_HEAD numbers, then x, y, along weight, offset weight of each centre
    index     bucket count, where each bucket's pieces start (and the last ends), the pieces

A profile is a table that is linear between its rows, whose first column is metres along. Two rows
at one place make a step. The first and last rows lie FAR_M beyond the track's ends.
"""

from drivers.common.arrays import Floats

INDEX, FIRST_TRACK = 0, 1
LENGTH, STEP, SPLINE, LABELS, GRADIENTS, SURVEY, NETWORKS, TRACK_SLOTS = range(8)

ROW_COUNT, BUCKET_COUNT, FIRST_BUCKET = range(3)
BUCKET_M = 250.0  # two or three pickets, so that a row is found in as many steps
FAR_M = 1e6

LABEL_WIDTH = 2  # along, coordinate
GRADIENT_WIDTH = 3  # along, gradient, its sigma
SURVEY_WIDTH = 4  # along, lateral sigma, coordinate sigma, spacing
NETWORK_WIDTH = 2  # along where the network takes over, the network's place

# A network's local frame, its linear part (constant, x, y) for each output, and its sizes.
ORIGIN, X_AXIS, Y_AXIS, ALONG_PLANE, OFFSET_PLANE = 0, 3, 6, 9, 12
SHAPE_M2, CORRIDOR_M, CENTRE_COUNT, NETWORK_HEAD = range(15, 19)
CENTRE_WIDTH = 4

# Two networks share the answer within this distance of their border.
BLEND_M = 10.0
# A network answers alone within this share of the corridor that it was trained on.
TRUSTED_SHARE = 0.8

# The index files each piece of track under the cube that holds its middle.
PIECES_PER_TRACK = 2**24  # a piece is stored as its track's number times this, plus its own
PIECE_M = 50.0  # short enough to be nearest to a point only once
CELL_M = 256.0  # a usual search then meets one to eight cubes
CELL_PRIMES = (73_856_093, 19_349_663, 83_492_791)


def profile_rows(data: Floats, track: int, slot: int, width: int) -> Floats:
    """A view of a profile's rows, without the two far ones."""
    place = int(data[FIRST_TRACK + track * TRACK_SLOTS + slot])
    first = place + FIRST_BUCKET + int(data[place + BUCKET_COUNT])
    return data[first : first + width * int(data[place + ROW_COUNT])].reshape(-1, width)[1:-1]
