"""Models that are fitted to a series of counts: its trend, its observation error, and its density dependence."""
