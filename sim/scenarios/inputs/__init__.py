"""From a scenario file and its tables to checked data."""
