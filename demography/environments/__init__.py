"""Environments: what supplies a model for each year."""
