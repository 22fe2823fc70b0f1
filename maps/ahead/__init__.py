"""What lies ahead of a train and under it, in metres along the rail, across jumps and switches."""
