"""The braking module: speed supervision after ETCS (Subset-026, 3.13). It is not certified."""
