"""Small studies on jgeo's public API. `python -m experiments` lists them."""
