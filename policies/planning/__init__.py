"""Planning swaps and charging over a horizon."""
