"""Monte Carlo sweeps: what to run, where to run it, and how results are kept."""
