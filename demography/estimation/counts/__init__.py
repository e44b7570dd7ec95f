"""A series of counts: its trend, its observation error, and its density dependence."""
