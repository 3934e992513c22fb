"""What many policies share: who can be served, their least distance, and what may charge."""
