"""What the numbers in a file mean: the roles and units of columns, positions and their CRS, readings."""
