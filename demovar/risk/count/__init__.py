"""Extinction risk from count models."""
