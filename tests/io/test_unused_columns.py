"""A column that was not used fails a check if it bears on the answer, and only then. All the data are simulated."""

import io

import numpy as np
import pandas as pd
import pytest

import demography as dm

from .tagged_plants import DESCRIPTIVE, UNRELATED, census, in_stages, paired, with_columns


def sizes(rows, **declared):
    return dm.read_size_records(rows, warn=False, **declared)


def doubts(read):
    """The failed checks of unused columns, by name."""
    return {check.name: check for check in read.checks if not check.passed and "ignore_columns" in check.parameters}


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


def growth_rate(records):
    return dm.SizeFit(records, warn=False).model.growth_rate


@pytest.fixture(scope="module")
def sound():
    return paired(census(1500, np.random.default_rng(1), years=2)).drop(columns=["tag", "year", "new"])


def found_late(rows, rng):
    found = rows[["next_size"]].dropna().query("next_size < 8").sample(300, replace=True, random_state=rng)
    return pd.concat([rows.assign(x=np.where(rows["size"].isna(), 1, np.nan)), found.assign(x=0)], ignore_index=True)


def only_the_found_are_marked(rows, rng):
    rows = found_late(rows, rng)
    return rows.assign(x=np.where(rows.x == 0, "overlooked", ""))


def dead_but_measured(rows, rng, share=0.3):
    died = rows["size"].notna() & rows.next_size.isna()
    measured = rows.next_size.mask(died & (rng.random(len(rows)) < share), rows["size"])
    return rows.assign(next_size=measured, x=(1 - died).where(rows["size"].notna()))


def alive_but_unmeasured(rows, rng):
    died = rows["size"].notna() & rows.next_size.isna()
    skipped = rows["size"].notna() & (rng.random(len(rows)) < 0.15)
    return rows.assign(next_size=rows.next_size.mask(skipped), x=(1 - died).where(rows["size"].notna()))


def unmeasured_beside_deaths_in_words(rows, rng):
    rows = alive_but_unmeasured(rows, rng)
    return rows.assign(x=rows.x.map({0: "Y", 1: "N"}))


def three_years_apart(rows, rng):
    longer = rows.dropna(subset="size").sample(600, random_state=rng)
    longer = longer.assign(next_size=longer.next_size.where(rng.random(600) < 0.5), x=rng.integers(1080, 1110, 600))
    return pd.concat([rows.assign(x=rng.integers(350, 380, len(rows))), longer], ignore_index=True)


def corrected(rows, rng):
    return rows.assign(x=rows.seeds, seeds=rows.seeds.mask(rng.random(len(rows)) < 0.1, rows.seeds * 3))


@pytest.mark.parametrize(
    ("spoil", "name", "tolerance"),
    [
        (found_late, "kinds of newcomer", 1e-6),
        (only_the_found_are_marked, "kinds of newcomer", 1e-6),
        (lambda rows, rng: dead_but_measured(rows, rng, 0.9), "fates in another column", 1e-6),
        (unmeasured_beside_deaths_in_words, "fates in another column", 0.01),
        (dead_but_measured, "fates in another column", 1e-6),
        (alive_but_unmeasured, "fates in another column", 0.01),  # fewer rows are left to show growth
        (three_years_apart, "one population", 1e-6),
        (corrected, "columns disagree", 1e-6),
    ],
)
def test_the_remedy_restores_the_answer_and_ignoring_clears_the_check(sound, spoil, name, tolerance):
    rows = spoil(sound, np.random.default_rng(2))
    found = doubts(sizes(rows))
    assert list(found) == [name]
    assert found[name].place.heading == "x"
    mended = sizes(rows, **found[name].otherwise)
    assert not doubts(mended)
    assert growth_rate(mended) == pytest.approx(growth_rate(sizes(sound)), abs=tolerance)
    assert not doubts(sizes(rows, ignore_columns="X"))
    assert not doubts(sizes(rows, ignore_columns="all"))


@pytest.mark.parametrize(
    ("heading", "long", "short"),
    [
        ("x", 2, 1),
        ("x", 24, 12),
        ("x", 2003, 2004),
        ("x", "2003-06-01", "2004-06-01"),
        ("year", "2001-2003", "2003-2004"),
    ],
)
def test_a_longer_interval_that_is_also_a_year(sound, heading, long, short):
    is_long = np.arange(len(sound)) % 2 == 0
    rows = sound.assign(year=np.where(is_long, 2001, 2003)).assign(**{heading: np.where(is_long, long, short)})
    (check,) = (check for check in sizes(rows).checks if not check.passed)
    assert (check.name, check.otherwise) == ("uneven intervals", {"keep_if": [f"{heading} != {long}"]})


def test_tallies_that_are_kept_by_plot():
    moves = [("young", "adult", 0, 70), ("young", "dead", 0, 30), ("adult", "adult", 1, 90), ("adult", "dead", 1, 10)]
    rows = pd.DataFrame([(plot, *move) for plot in "ABC" for move in moves])
    rows.columns = ["plot", "stage", "fate", "offspring", "x"]
    mended = dm.read_study(rows, **doubts(dm.read_study(rows))["rows may be tallies"].otherwise)
    assert mended.model.matrix.tolist() == [[0, 1], [0.7, 0.9]]


def test_clones_among_the_newcomers(sound):
    kinds = np.random.default_rng(3).choice(["seed", "clone"], len(sound), p=[0.2, 0.8])
    rows = sound.assign(origin=np.where(sound["size"].isna(), kinds, ""))
    assert list(doubts(sizes(rows))) == ["kinds of newcomer"]
    assert not doubts(sizes(rows, recruit_if="all"))


@pytest.mark.parametrize("labels", [("fen", "scree"), (1, 2)])
@pytest.mark.parametrize("layout", ["paired", "census", "stages"])
def test_populations_under_any_heading(layout, labels):
    rng = np.random.default_rng(4)
    parts = [census(300, rng, vigour=vigour).assign(x=label) for label, vigour in zip(labels, (1, -0.5), strict=True)]
    if layout == "paired":
        read = sizes(
            pd.concat(paired(rows.drop(columns="x")).assign(x=rows.x[0]) for rows in parts).drop(columns="tag")
        )
    else:
        rows = pd.concat([parts[0], parts[1].assign(tag=parts[1].tag + 10**8)])
        read = sizes(rows, id_column="tag") if layout == "census" else dm.read_study(in_stages(rows), id_column="tag")
    assert {name: check.otherwise for name, check in doubts(read).items()} == {
        "one population": {"group_column": ["x"]}
    }


@pytest.mark.parametrize("labels", [(1, 0), ("under", "")])
def test_the_dormant_under_any_heading(labels):
    rows = census(300, np.random.default_rng(5), years=5, dormancy=0.2)
    rows["x"] = np.where(rows["size"].isna(), *labels)
    check = doubts(sizes(rows, id_column="tag"))["dormant column"]
    assert check.otherwise == {"dormant_if": [f"x = {labels[0]}"]}
    assert not doubts(sizes(rows, id_column="tag", **check.otherwise))


def test_the_dormant_in_paired_rows_with_no_tags(sound):
    is_asleep = sound["size"].notna() & (np.random.default_rng(6).random(len(sound)) < 0.1)
    rows = sound.assign(next_size=sound.next_size.mask(is_asleep), x=is_asleep * 1)
    assert list(doubts(sizes(rows))) == ["dormant column"]


def test_deaths_that_a_census_marks_in_words():
    rows = census(300, np.random.default_rng(7))
    is_last = ~rows.duplicated("tag", keep="last") & (rows.year < 2004)
    corpses = rows[is_last].assign(year=rows.year + 1, new=0, x="dead")
    check = doubts(sizes(pd.concat([rows.assign(x="live"), corpses]), id_column="tag"))["fates in another column"]
    assert check.otherwise == {"dead_if": ["x = dead"]}


@pytest.mark.parametrize("layout", ["paired", "paired with tags", "census", "paired stages", "census of stages"])
def test_columns_that_say_nothing_new_raise_no_alarm(layout):
    rng = np.random.default_rng(8)
    rows = census(1000, rng)
    rows = with_columns(paired(rows) if "paired" in layout else rows, UNRELATED | DESCRIPTIVE, rng)
    declared = {} if layout in ("paired", "paired stages") else {"id_column": "tag"}
    read = dm.read_study(in_stages(rows), dead="blank", **declared) if "stages" in layout else sizes(rows, **declared)
    assert not doubts(read)


LIFE_TABLE = "age,n,px,mx|0,400,1,0|1,240,0.6,0|2,180,0.45,1.1|3,140,0.35,1.3|4,100,0.25,1.3|5,40,0.1,0.9|6,0,0,0"


def test_numbers_alive_that_contradict_the_survival():
    check = doubts(dm.read_study(table(LIFE_TABLE), timing="postbreeding"))["columns disagree"]
    mended = dm.read_study(table(LIFE_TABLE), timing="postbreeding", **check.otherwise)
    assert (check.place.heading, round(mended.model.growth_rate, 4), doubts(mended)) == ("n", 1.1107, {})


def test_the_columns_that_follow_from_a_life_table_raise_no_alarm():
    rows = pd.DataFrame(
        {"age": range(7), "lx": [1, 0.6, 0.45, 0.35, 0.25, 0.1, 0], "mx": [0, 0, 1.1, 1.3, 1.3, 0.9, 0]}
    )
    later = rows.lx.shift(-1, fill_value=0)
    lived = (rows.lx + later) / 2
    to_come = lived[::-1].cumsum()[::-1]
    rows = rows.assign(alive=530 * rows.lx, dx=rows.lx - later, Lx=1000 * lived, Tx=1000 * to_come)
    rows = rows.assign(ex=to_come / rows.lx, lxmx=rows.lx * rows.mx, xlxmx=rows.age * rows.lx * rows.mx)
    rows = rows.assign(born=2020 - rows.age, mass=[0.2, 1.4, 2.6, 3.1, 3.3, 3.3, 3.2]).round(3)
    assert not doubts(dm.read_study(rows, timing="postbreeding"))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("stage,survival,x,duration,fertility|young,.3,.03,1,0|adult,.55,.015,,1.8", ["errors not used"]),
        ("age,px,mx,y|0,.5,0,0|1,.7,1.2,.21|2,.6,2.4,.3|3,0,2,.52", ["errors not used"]),
        ("from,to,value,x|young,adult,.5,.04|adult,young,1.1,.2|adult,adult,.6,.05", ["errors not used"]),
        ("from,to,value,x|young,adult,.5,.31|adult,young,1.1,.31|adult,adult,.6,.38", []),  # elasticities
        ("age,px,mx,y|0,.5,0,0|1,.6,1,.6|2,.7,1.2,.9|3,0,1.2,.9", ["another rate"]),
        ("stage,survival,growth,fertility,x|small,.5,.5,0,0|large,.8,,1,.7", ["another rate"]),
        ("stage,survival,growth,fertility,x,y|small,.5,.5,0,.5,120|large,.8,,1,.2,45", []),  # deaths, and sample sizes
        ("site,year,age,px,mx|a,1,0,.5,0|a,1,1,0,2|b,2,0,.4,0|b,2,1,0,2", ["one population"]),
        ("x,year,a12,a21,a22|a,1,2,.3,.8|a,2,2.1,.3,.8|a,3,1.9,.3,.8|b,4,.5,.3,.8|b,5,.6,.3,.8", ["one population"]),
    ],
)
def test_tables_of_rates(text, names):
    assert list(doubts(dm.read_study(table(text), timing="postbreeding"))) == names


def test_a_change_in_what_is_counted():
    counts = 400 * np.exp(np.random.default_rng(9).normal(0, 0.1, 30).cumsum())
    rows = pd.DataFrame({"year": range(1991, 2021), "x": ["adults"] * 5 + ["nests"] * 25, "count": counts.round()})
    assert not doubts(dm.read_counts(rows))
    check = doubts(dm.read_counts(rows.assign(count=rows["count"] * np.where(rows.x == "adults", 2, 1))))[
        "one population"
    ]
    assert (check.place.row, check.otherwise) == (5, {"keep_if": ["x = nests"]})


def test_a_computed_column_that_nothing_uses(sound):
    def failed(**declared):
        return [check.name for check in sizes(sound, **declared).checks if not check.passed]

    assert failed(compute="volume = size^3") == ["computed column"]
    assert failed(compute=["half = seeds / 2", "offspring = 2 * half"]) == []
    assert failed(compute="half = seeds / 2", keep_if="half != 50") == []


@pytest.mark.parametrize("names", [["0% cut", "10% cut", "20% cut"], ["1200 m", "1600 m", "2000 m"]])
def test_matrices_that_are_named_by_amounts_are_no_years(names):
    sheets = {name: table(f"from,to,value|a,b,.5|b,a,{1 + at / 10}|b,b,.6") for at, name in enumerate(names)}
    assert "names taken for years" in [check.name for check in dm.read_study(sheets).checks if not check.passed]
