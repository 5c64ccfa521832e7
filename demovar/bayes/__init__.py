"""PyMC versions of the fits; the only package that knows PyMC and ArviZ."""
