"""A result's models for other programs, in their place on the map."""
