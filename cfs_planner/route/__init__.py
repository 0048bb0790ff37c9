"""Searches for the routes that seed the optimiser."""
