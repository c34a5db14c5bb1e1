"""Joint inversions of synthetic gravity and magnetic data."""
