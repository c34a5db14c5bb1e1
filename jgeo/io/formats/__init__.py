"""One module for each family of file formats: bytes or lines in, plain tables and arrays out."""
