"""IPMs fitted to records of size: `fit.py` is the way in."""
