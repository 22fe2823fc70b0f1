"""Seeded journeys with known truth. Nothing here shares a model with the estimators."""
