"""Extinction risk for matrix models and integral projection models."""
