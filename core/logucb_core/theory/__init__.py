"""The paper to the letter."""
