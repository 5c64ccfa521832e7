"""The Bayesian count models."""
