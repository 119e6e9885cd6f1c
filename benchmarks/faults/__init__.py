"""Faults at length, and the promises about them that need a clock. It shares its rig with tests/faults."""
