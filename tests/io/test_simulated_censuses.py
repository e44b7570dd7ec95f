"""One simulated study, in any layout and order, gives one model; and a large one gives the true rates."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import demography as dm

SURVIVAL, FRUITS, ESTABLISHMENT = {"sprout": 0.5, "adult": 0.8}, 3, 0.15
YEARS = range(2001, 2007)


def simulate(plants, rng, dormancy=0.0, young="sprout"):
    """A row for each living plant and year. The dormant have no size, and always wake as adults."""
    stage, tag, rows = rng.choice([young, "adult"], plants).astype(object), np.arange(plants), []
    for year in YEARS:
        fruits = rng.poisson(FRUITS, len(tag)) * (stage == "adult")
        size = np.exp(rng.normal(1 + 2 * (stage == "adult"), 0.4)).round(3)
        size[stage == "dormant"] = np.nan
        rows.append(pd.DataFrame({"tag": tag, "year": year, "stage": stage, "size": size, "fruits": fruits}))
        lives = rng.random(len(tag)) < [SURVIVAL.get(each, 1) for each in stage]
        sleeps = (stage == "adult") & (rng.random(len(tag)) < dormancy)
        born = rng.poisson(ESTABLISHMENT * fruits.sum())
        stage = np.r_[np.where(sleeps, "dormant", "adult")[lives], [young] * born].astype(object)
        tag = np.r_[tag[lives], (year - 2000) * 10**6 + np.arange(born)]
    return pd.concat(rows, ignore_index=True)


def paired(rows, state, name):
    later = rows.assign(year=rows.year - 1)[["tag", "year", state]].rename(columns={state: name})
    both = rows.merge(later, on=["tag", "year"], how="outer")
    return both[both.year.between(YEARS[0], YEARS[-2])]


def wide(rows):
    spread = rows.pivot(index="tag", columns="year")
    return spread.set_axis([f"{name}{year}" for name, year in spread.columns], axis=1).reset_index()


def shuffled(rows, rng):
    return rows.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng).reset_index(drop=True)


@pytest.mark.parametrize("seed", range(5))
def test_stages_give_one_model_in_every_layout_and_order(seed):
    rng = np.random.default_rng(seed)
    rows = simulate(60, rng, dormancy=0.2).drop(columns="size")
    by_sheet = {str(year): own.drop(columns="year") for year, own in rows.groupby("year")}
    first, *others = (
        dm.read_study(shuffled(paired(rows, "stage", "fate"), rng), dead="blank"),
        dm.read_study(shuffled(rows, rng), id_column="tag"),
        dm.read_study(shuffled(wide(rows), rng)),
        dm.read_study(by_sheet, id_column="tag"),
    )
    for other in others:
        assert (list(other.models), other.model.stages) == (list(first.models), first.model.stages)
        for year, model in first.models.items():
            assert_allclose(other.models[year].parts, model.parts, atol=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_sizes_give_one_model_in_every_layout_and_order(seed):
    rng = np.random.default_rng(seed)
    rows = simulate(80, rng).drop(columns="stage")
    layouts = [(paired(rows, "size", "next_size"), {}), (rows, {"id_column": "tag"}), (wide(rows), {})]
    first, *others = (dm.SizeFit(dm.read_size_records(shuffled(each, rng), **design)) for each, design in layouts)
    for other in others:
        assert other.rates.parameters == pytest.approx(first.rates.parameters, rel=1e-6)
        assert other.by_year()["2003"].parameters == pytest.approx(first.by_year()["2003"].parameters, rel=1e-6)


def test_missed_sightings_bias_neither_survival_nor_recruitment():
    rng = np.random.default_rng(1)
    rows = simulate(12_000, rng).drop(columns="size")
    is_missed = (rng.random(len(rows)) < 0.25) & (rows.stage == "adult") & (rows.year > YEARS[0])
    model = dm.read_study(rows[~is_missed], id_column="tag", recruit_if="stage = sprout").model
    # Sampling error is about 0.005 in each.
    assert_allclose(model.matrix, [[0, FRUITS * ESTABLISHMENT], [0.5, 0.8]], atol=0.02)


def test_later_sightings_that_keep_if_leaves_out_do_not_raise_survival():
    rng = np.random.default_rng(1)
    rows = simulate(20_000, rng).drop(columns="size")
    is_missed = (rng.random(len(rows)) < 0.25) & (rows.stage == "adult") & (rows.year > YEARS[0])
    model = dm.read_study(rows[~is_missed], id_column="tag", recruit_if="stage = sprout", keep_if="year < 2004").model
    assert_allclose(model.survival, [[0, 0], [0.5, 0.8]], atol=0.015)


def test_parents_that_were_not_measured_leave_fecundity_alone():
    rng = np.random.default_rng(1)
    rows = simulate(6_000, rng).drop(columns="size").assign(survived=1)
    rows.loc[(rng.random(len(rows)) < 0.3) & (rows.stage == "adult") & (rows.year > YEARS[0]), ["stage", "fruits"]] = (
        None
    )
    model = dm.read_study(rows, id_column="tag").model
    assert_allclose(model.matrix, [[0, FRUITS * ESTABLISHMENT], [0.5, 0.8]], atol=0.02)


def test_a_fit_to_sizes_has_a_dormant_state():
    rows = simulate(8_000, np.random.default_rng(1), dormancy=0.3, young="adult")  # so size has no effect
    records = dm.read_size_records(rows, id_column="tag", dormant_if="stage = dormant", recruit_if="all")
    model = dm.SizeFit(records).model
    true_rate = max(np.linalg.eigvals([[0.8 * 0.7 + FRUITS * ESTABLISHMENT, 1], [0.8 * 0.3, 0]]))
    assert (model.stages[-1], model.growth_rate) == ("dormant", pytest.approx(true_rate, abs=0.01))


def test_groups_of_sizes_are_fitted_apart_and_never_pooled():
    fen, scree = (simulate(100, np.random.default_rng(seed)).drop(columns="stage") for seed in (1, 2))
    both = pd.concat([fen.assign(site="fen"), scree.assign(site="scree")], ignore_index=True)
    records = dm.read_size_records(both, id_column="tag", group_column="site")
    alone = dm.SizeFit(dm.read_size_records(scree, id_column="tag"))
    assert dm.SizeFit(records.groups["scree"]).rates.parameters == pytest.approx(alone.rates.parameters)
    with pytest.raises(ValueError, match="2 groups"):
        dm.SizeFit(records)


CELLS = ["", "NA", "0", "1", "-1", "9999", "2.5", "1e400", "dead", "adult", "2003", "03", "2003-02-30", "{year}", "x y"]
HEADINGS = ["tag", "year", "stage", "size", "fruits", "stage{year}", "size{year}", "fruits{year}", "none", "nothing"]
CONDITIONS = st.builds("{} {} {}".format, *map(st.sampled_from, (HEADINGS, ["=", "!=", "<", ">="], CELLS)))
DESIGNS = {name: st.sampled_from(HEADINGS[:5]) for name in ("plot_column", "group_column")}
DESIGNS |= dict.fromkeys(("keep_if", "recruit_if", "dormant_if", "dead_if"), CONDITIONS)
DESIGNS |= {"contradictions": st.just("drop"), "interval": st.sampled_from([0.5, 2])}
SMALL = simulate(8, np.random.default_rng(1), dormancy=0.2)
LAYOUTS = {
    "long": (SMALL, {"id_column": "tag"}),
    "wide": (wide(SMALL), {}),
    "paired stages": (paired(SMALL, "stage", "fate"), {"id_column": "tag"}),
    "paired sizes": (paired(SMALL, "size", "next_size"), {"id_column": "tag"}),
}


@pytest.mark.filterwarnings("ignore::demography.DemographyWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
@given(
    design=st.fixed_dictionaries({}, optional=DESIGNS),
    edits=st.lists(st.tuples(st.integers(0, 99), st.integers(0, 99), st.sampled_from(CELLS)), max_size=4),
    length=st.integers(1, 60),
)
def test_a_damaged_table_is_read_whole_or_refused(layout, design, edits, length):
    rows, needed = LAYOUTS[layout]
    rows = pd.read_csv(io.StringIO(rows.head(length).to_csv(index=False)), dtype=object)
    for row, column, cell in edits:
        rows.iloc[row % len(rows), column % rows.shape[1]] = cell
    for read in (dm.read_study, dm.read_size_records):
        try:
            result = read(rows, **needed, **design)
        except ValueError as error:
            assert type(error).__module__.startswith("demography") or "Give" in str(error)
        else:
            assert sum(number for number, _ in result.accounts.uses.values()) >= len(rows) - 2
            assert len(result.transitions.table()) >= len(result.transitions.histories())
