"""Where the train is, how fast it goes, and how sure both are."""
