"""Matrix models from records of each individual's class, fate and offspring."""
