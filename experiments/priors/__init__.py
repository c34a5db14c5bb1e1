"""How well each prior recovers the ground."""
