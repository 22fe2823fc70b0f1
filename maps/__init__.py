"""The map at run time: its file, the RBF kernel and what lies ahead."""
