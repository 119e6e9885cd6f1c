"""Stubs generated from protos/logucb/v1 by scripts/generate_stubs.py."""
