"""Places and routes, on an open plane or on a road graph."""
