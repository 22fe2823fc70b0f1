"""`chainage doctor`: what is wrong with an installation, and what is on each port."""
