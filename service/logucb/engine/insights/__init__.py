"""What the console shows of a model: its overview, warnings, arms, features and explained choices."""
