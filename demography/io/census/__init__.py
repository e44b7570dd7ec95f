"""From a table of individuals, by stage or by size, to their `Transitions`. Start at `outcomes.py`."""
