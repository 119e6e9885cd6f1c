"""What `logucb status`, `snapshot` and `doctor` do. See docs/commands.md."""

__all__: list[str] = []
