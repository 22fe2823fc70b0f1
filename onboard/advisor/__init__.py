"""The driver's advisor on the train: the least-energy run, and advice that keeps to it."""
