"""What every layer shares: errors, argument checks, text, seeds and the saveable record."""
