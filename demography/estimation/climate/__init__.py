"""Vital rates that follow the weather. Start from `fit.py`."""
