"""The published examples, built from the files in data/."""
