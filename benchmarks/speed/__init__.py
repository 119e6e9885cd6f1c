"""What a decision costs, beside an empty gRPC handler and beside other libraries. See docs/performance.md."""
