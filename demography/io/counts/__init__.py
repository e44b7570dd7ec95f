"""From a table of yearly counts to the one series that is analysed."""
