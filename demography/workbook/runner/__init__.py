"""The `demography` command: it runs notebooks, stores their results, and writes the pages."""
