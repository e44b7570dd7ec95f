"""Projection of populations, and their risk of extinction."""
