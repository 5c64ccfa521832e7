"""Integral projection models: vital rates as functions of size, reduced to the structured life cycle."""
