"""The one Takagi–Sugeno inference, shared by the motion model and occupancy."""
