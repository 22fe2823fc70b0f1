"""From an odometry unit's raw counters to travel that is free of slip."""
