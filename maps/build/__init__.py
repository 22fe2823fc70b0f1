"""Survey files to a map."""
