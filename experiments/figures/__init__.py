"""Charts, each a function from stored tables to a figure with its data."""
