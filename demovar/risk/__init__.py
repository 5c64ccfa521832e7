"""Models to extinction risk."""
