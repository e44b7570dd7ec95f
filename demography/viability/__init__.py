"""Population viability analysis: the chance that a population falls below a threshold. Start with `projection.py`."""
