"""The advisor on the train: position and supervision frames in, advice frames out."""
