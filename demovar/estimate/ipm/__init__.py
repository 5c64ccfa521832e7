"""Integral projection models from records of measured individuals."""
