"""A single interval, as in the paper."""
