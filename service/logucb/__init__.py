"""The logucb service, its client and its command line."""
