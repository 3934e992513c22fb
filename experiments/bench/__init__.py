"""The speed benchmark. docs/results.md gives its method and figures."""
