"""An environment supplies the model of each year. Start with `base.py`, which says what all of them offer."""
