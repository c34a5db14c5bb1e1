"""First arrivals: the eikonal solver, its grid and its derivative."""
