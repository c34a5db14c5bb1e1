"""Points on the Earth, as plain arrays: coordinate systems, profiles, spacing and the ground."""
