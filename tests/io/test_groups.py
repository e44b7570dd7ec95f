"""Sites, treatments and species are populations of their own, and never years."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import demography as dm
from demography.findings import Notes
from demography.io.formats.sheet import Sheet
from demography.io.guess.matrix_names import groups_from_names
from demography.io.matrices.assembly import assemble
from demography.io.matrices.block import Block
from demography.io.options import Options

U, F = np.array([[0, 0], [0.3, 0.8]]), np.array([[0, 2.0], [0, 0]])


def test_a_layout_may_declare_parts_and_groups():
    sheet = Sheet("survival.csv", "", [["0"]], [1])
    blocks = [
        Block(sheet, (year,), ("young", "adult"), values, np.zeros((2, 2, 2), int), "columns", part, site)
        for site in ("A", "F")
        for year in ("2001", "2002")
        for part, values in (("survival", U), ("fecundity", F))
    ]
    models, groups = assemble(blocks, {}, Options(), Notes())
    assert groups == {site: {year: f"{site} {year}" for year in ("2001", "2002")} for site in "AF"}
    assert_array_equal([(model.survival, model.fecundity) for model in models.values()], [(U, F)] * 4)


def stacked(*names, births=(2, 2.2, 0.4, 0.44, 1, 1.5)):
    return "".join(
        f"{name}\n,young,adult\nyoung,0,{rate}\nadult,0.3,0.8\n\n" for name, rate in zip(names, births, strict=False)
    )


def years_by_group(study):
    return {name: list(group.models) for name, group in study.groups.items()}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Fen 2011,Fen 2012,Scree 2011,pooled", {"Fen": ["2011", "2012"], "Scree": ["2011"]}),
        ("plot1.1982,plot2.1982", {"plot1": ["1982"], "plot2": ["1982"]}),
        ("2001-02 (burnt),2002-03 (Burnt),2001-02 (mown)", {"burnt": ["2001-02", "2002-03"], "mown": ["2001-02"]}),
        ("A_year1,A_year2,B_year1", {"A": ["year1", "year2"], "B": ["year1"]}),
        ("plt182,plt183,plt282,plt283", {"plt1": ["82", "83"], "plt2": ["82", "83"]}),
        ("plt182,plt183,plt282", {}),
        ("wet 2001,dry 2002,wet 2003", {}),
        ("2001,2002,2001 (2)", {}),
        ("2001-2002,2002-2003", {}),
        ("Fen 2011,Fen 2012", {}),
        ("Fen,Scree", {}),
        (",".join(f"run{number}" for number in range(100, 300)), {}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_names_give_groups_only_beyond_doubt(names, expected):
    assert {group: list(years) for group, years in groups_from_names(names.split(",")).items()} == expected


def test_sites_in_names_are_kept_apart_unless_pooled(save):
    names = ["Fen 2011", "Fen 2012", "Scree 2011", "Scree 2012"]
    path = save(
        stacked(*names, "Mean", "Elasticity")
        .replace("0.4\nadult,0.3,0.8", "0.4\nadult,0.3,0.6")
        .replace("0.44\nadult,0.3,0.8", "0.44\nadult,0.3,0.6")
    )
    study = dm.read_study(path)
    rates = {
        name: [round(model.growth_rate, 2) for model in group.models.values()] for name, group in study.groups.items()
    }
    assert rates == {"Fen": [1.27, 1.31], "Scree": [0.76, 0.77]}
    assert list(study.models) == [*names, "Mean"]
    assert "set group_column to 'none'" in study.notes.warnings[0]
    pooled = dm.read_study(path, group_column="none")
    assert (list(pooled.models), pooled.groups) == (names, {})


@pytest.mark.parametrize(
    ("names", "name", "declared"),
    [
        (("Fen", "Scree"), "names taken for years", {"Fen": ["Fen"], "Scree": ["Scree"]}),
        (("Site 1", "Site 2"), "places taken for years", {"Site 1": ["Site 1"], "Site 2": ["Site 2"]}),
        (
            ("Fen 2001", "Fen 2002", "Scree 2003"),
            "places taken for years",
            {"Fen": ["2001", "2002"], "Scree": ["2003"]},
        ),
    ],
)
def test_doubtful_names_are_years_until_declared_and_never_in_silence(save, names, name, declared):
    study = dm.read_study(path := save(stacked(*names)))
    (check,) = [check for check in study.checks if not check.passed]
    assert (study.groups, check.name, check.parameters) == ({}, name, ("group_column",))
    assert years_by_group(dm.read_study(path, **check.otherwise)) == declared
    assert all(check.passed for check in dm.read_study(path, group_column="none").checks)
    with pytest.raises(ValueError, match="no such column"):
        dm.read_study(path, group_column="site")


def long_table(*labels, headings=("site", "year")):
    moves = [("young", "adult", 0.3), ("adult", "young", 2), ("adult", "adult", 0.8)]
    return pd.DataFrame([(*own, *move) for own in labels for move in moves], columns=[*headings, "from", "to", "value"])


def test_a_site_that_heads_its_years_is_not_passed_over(save):
    def sheet(*titles):
        return save("".join(f"{title}\n,young,adult\nyoung,0,1.1\nadult,0.5,0.6\n\n" for title in titles))

    with pytest.raises(ValueError, match="write the site in every matrix's name"):
        dm.read_study(sheet("Fen\n2011", "2012", "Scree\n2011", "2012"))
    path = sheet("Fen\n2011", "2012", "Scree\n2013", "2014")
    assert [check.name for check in dm.read_study(path).notes.checks] == ["places taken for years"]
    assert not dm.read_study(path, group_column="none").notes.checks


def test_sites_with_years_of_their_own_keep_their_released_names():
    study = dm.read_study(long_table(("Fen", 2001), ("Fen", 2002), ("Scree", 2003)))
    assert list(study.models) == ["2001", "2002", "2003"]
    assert years_by_group(study) == {"Fen": ["2001", "2002"], "Scree": ["2003"]}


def test_numbers_are_groups_only_where_they_tell_matrices_apart():
    assert not dm.read_study(long_table((120, 2001), (135, 2002), headings=("population", "year"))).groups
    plots = long_table((1, 1), (1, 2), (2, 1), headings=("plot", "year"))
    assert years_by_group(dm.read_study(plots)) == {"1": ["1", "2"], "2": ["1"]}
    assert list(dm.read_study(plots, group_column="none").models) == ["1 1", "1 2", "2 1"]
    with pytest.raises(ValueError, match="Set year_column and group_column"):
        dm.read_study(unknown := plots.rename(columns={"plot": "x"}))
    assert list(dm.read_study(unknown, group_column="x").groups) == ["1", "2"]


def test_a_column_of_sites_beside_grids(save):
    rows = "".join(f"{site},young,0,{rate}\n{site},adult,0.3,0.8\n" for site, rate in (("Fen", 2), ("Scree", 1)))
    study = dm.read_study(save("site,stage,young,adult\n" + rows))
    assert list(study.models) == list(study.groups) == ["Fen", "Scree"]
    assert list(dm.read_study(save("x,stage,young,adult\n" + rows), group_column="x").groups) == ["Fen", "Scree"]


def test_groups_may_have_their_own_stages_or_share_a_fecundity(save):
    herb = long_table(("herb", 2001), ("herb", 2002), headings=("species", "year"))
    study = dm.read_study(pd.concat([herb, herb.assign(species="tree").replace("young", "sapling")], ignore_index=True))
    stages = {name: set(group.model.stages) for name, group in study.groups.items()}
    assert stages == {"herb": {"young", "adult"}, "tree": {"sapling", "adult"}}
    study = dm.read_study(save({"U Fen 2001": U.tolist(), "U Scree 2001": (U / 2).tolist(), "F": F.tolist()}))
    assert_array_equal([study.groups[site].model.matrix for site in ("Fen", "Scree")], [U + F, U / 2 + F])
