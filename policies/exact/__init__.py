"""The machinery of exact scheduling. docs/benders.md tells how the parts fit."""
