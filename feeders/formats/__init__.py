"""One reader for each feeder format."""
