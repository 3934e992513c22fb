"""Single runs and Monte Carlo sweeps: what to run, where, and how runs are kept."""
