"""What runs at a desk, not on the train."""
