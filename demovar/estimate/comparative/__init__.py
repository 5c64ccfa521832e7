"""Analyses across species, on a phylogeny."""
