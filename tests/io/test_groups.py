"""Sites, treatments and species are populations of their own, and never years."""

import numpy as np
from numpy.testing import assert_array_equal

from demography.io.assembly import assemble
from demography.io.block import Block
from demography.io.options import Options
from demography.io.sheet import Notes, Sheet

U, F = np.array([[0, 0], [0.3, 0.8]]), np.array([[0, 2.0], [0, 0]])


def test_a_layout_may_declare_parts_and_groups():
    sheet = Sheet("survival.csv", "", [["0"]], [1])
    blocks = [
        Block(sheet, (year,), ("young", "adult"), values, np.zeros((2, 2, 2), int), "columns", part, site)
        for site in ("A", "F")
        for year in ("2001", "2002")
        for part, values in (("survival", U), ("fecundity", F))
    ]
    models, groups = assemble(blocks, Options(), Notes())
    assert groups == {site: {year: f"{site} {year}" for year in ("2001", "2002")} for site in "AF"}
    assert_array_equal([(model.survival, model.fecundity) for model in models.values()], [(U, F)] * 4)
