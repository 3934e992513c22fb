"""What `admm` and `dual` share. docs/distributed.md derives both."""
