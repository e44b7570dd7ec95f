"""Models that are written in named rates: the tables `estimates` and `draws`, and the cells that are formulas."""
