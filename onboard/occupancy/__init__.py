"""Which inductive loops are occupied, by a neuro-fuzzy model (ANFIS)."""
