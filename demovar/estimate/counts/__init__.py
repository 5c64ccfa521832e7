"""Growth, density dependence and environmental variance from a series of counts."""
