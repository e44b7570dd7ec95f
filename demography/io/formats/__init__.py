"""From bytes to sheets of text cells, with one library call for each format. Start at `files.py`."""
