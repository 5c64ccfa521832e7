"""Data to fits."""
