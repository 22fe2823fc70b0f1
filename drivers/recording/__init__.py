"""The black box: numbered MCAP files that each stand alone and survive a power cut."""
