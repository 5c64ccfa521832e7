"""Frozen population models, and what follows from them by algebra."""
