"""Extinction risk for discrete generations."""
