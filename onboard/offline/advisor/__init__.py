"""The advisor at a desk: plans and cards, learning the rules, and reviewing journeys."""
