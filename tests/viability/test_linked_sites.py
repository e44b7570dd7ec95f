"""Linked sites, against a block matrix, exact branching processes, and sites that are run apart."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import block_diag

import demography as dm
from demography.findings import Refusal
from demography.viability.forecast import Forecast, started_with
from demography.viability.linked_scenario import scenario_of

STAGES, NAN = ["young", "adult"], np.nan
DISPERSAL = [[NAN, 0.3, 0.1], [0.05, 0.8, 0], [0, 0.2, NAN]]
CHANCES = np.array([[0.6, 0.3, 0.1], [0.05, 0.8, 0], [0, 0.2, 0.8]])  # 15% of the young of the second site die
APART = np.eye(2)
NOTHING_BY_SITE = dict.fromkeys(["density_dependence", "harvest", "release", "sampling_error"])


def bird(births, adults=0.7):
    return dm.MatrixModel(survival=[[0.1, 0], [0.4, adults]], fecundity=[[0, births], [0, 0]], stages=STAGES)


def annual(rate):
    return dm.MatrixModel([[rate]])


MODELS = {"wood": bird(1.1), "hedge": bird(0.4), "park": bird(0.6, 0.6)}
LINKED = dm.LinkedSites(MODELS, DISPERSAL, stages=["young"])
MOVES = np.kron(CHANCES.T, np.diag([1, 0])) + np.kron(np.eye(3), np.diag([0, 1]))


def block_matrix(matrices):
    return MOVES @ block_diag(*matrices)


def doubts(*arguments, **options):
    with pytest.warns(dm.DemographyWarning) as caught:
        linked = dm.LinkedSites(*arguments, **options)
    return linked, [each.message.finding.name for each in caught]


def yearly_rates(linked, years=8, chains=2_000):
    """The rate that each site (last axis) of one stage meets, where nobody moves."""
    ones = np.ones((chains, len(linked.sites)))
    return np.concatenate(
        [year.project(ones) for year in islice(linked.years(chains, np.random.default_rng(1)), years)]
    )


def test_the_whole_is_the_block_matrix():
    whole = block_matrix([model.matrix for model in MODELS.values()])
    assert LINKED.typical_model.matrix == pytest.approx(whole)
    assert LINKED.typical_model.stages[:3] == ("wood: young", "wood: adult", "hedge: young")
    assert dm.stochastic_growth(LINKED).rate == pytest.approx(max(abs(np.linalg.eigvals(whole))))
    survival, births = (block_matrix([model.parts[part] for model in MODELS.values()]) for part in (0, 1))
    generation = births @ np.linalg.inv(np.eye(6) - survival)
    assert dm.life_history(LINKED).net_reproductive_rate == pytest.approx(max(abs(np.linalg.eigvals(generation))))
    assert dm.stochastic_sensitivity(LINKED, rng=1).elasticity == pytest.approx(dm.MatrixModel(whole).elasticity)
    runs = dm.project(LINKED, {"wood": [10, 20], "park": {"adult": 5}}, 12, 1, demographic=False, keep="stages")
    assert runs.counts[0, -1] == pytest.approx(np.linalg.matrix_power(whole, 12) @ [10, 20, 0, 0, 0, 5])


def test_a_year_acts_as_its_whole_matrices_do_in_both_directions():
    sites = {name: dm.KernelSelection([model, bird(0.2, 0.5)]) for name, model in MODELS.items()}
    linked = dm.LinkedSites(sites, DISPERSAL, stages="young", correlation=0.3)
    year, vectors = next(linked.years(5, np.random.default_rng(1))), np.random.default_rng(2).random((5, 6))
    whole = np.array([block_matrix([own.matrix[chain] for own in year.years]) for chain in range(5)])
    assert linked.finite is None
    assert year.matrix == pytest.approx(whole)
    assert year.project(vectors) == pytest.approx(np.einsum("cij,cj->ci", whole, vectors))
    assert year.built().project_back(vectors) == pytest.approx(np.einsum("cij,ci->cj", whole, vectors))


def test_independent_sites_grow_as_all_the_pairs_of_their_years_do():
    years = dm.KernelSelection([annual(1.6), annual(0.5)])
    linked = dm.LinkedSites({"a": years, "b": years}, [[NAN, 0.3], [0.3, NAN]], correlation=0)
    moves = np.array([[0.7, 0.3], [0.3, 0.7]])
    pairs = dm.KernelSelection([moves * [first, second] for first in (1.6, 0.5) for second in (1.6, 0.5)])
    found, expected = dm.stochastic_growth(linked, rng=1), dm.stochastic_growth(pairs, rng=1)
    assert found.log_rate == pytest.approx(expected.log_rate, abs=4 * found.standard_error)
    assert dm.stochastic_growth(dm.LinkedSites(linked.sites, moves), rng=1).rate == pytest.approx(0.8**0.5, abs=1e-3)


def chance_of_none(where, start, years):
    """The generating function of the branching process, iterated. Fates are multinomial, and births Poisson."""
    survival, births = (block_matrix([model.parts[part] for model in MODELS.values()]) for part in (0, 1))
    chance = 1.0 - where
    for _ in range(years):
        chance = (1 + (chance - 1) @ survival) * np.exp((chance - 1) @ births)
    return np.prod(chance**start)


@pytest.mark.parametrize("paired", [False, True])
def test_the_risks_are_those_of_the_branching_process(paired):
    start, replicates = np.array([1, 1, 0, 2, 0, 0]), 10_000
    initial = pd.DataFrame(start.reshape(3, 2), list(MODELS), STAGES)
    runs = dm.project(LINKED, initial, 8, replicates, paired=paired, rng=1)
    error = 2 / replicates**0.5  # four standard errors at most
    assert runs.risk().probability == pytest.approx(chance_of_none(np.ones(6), start, 8), abs=error)
    for name, where in zip(MODELS, np.eye(3).repeat(2, axis=1), strict=True):
        assert runs.occupancy.risk_by_site[name] == pytest.approx(chance_of_none(where, start, 8), abs=error)
    assert runs.occupancy.by_year[3, 2] == pytest.approx(1 - chance_of_none(where, start, 3), abs=error)


def test_sites_with_no_movement_fare_as_they_do_apart():
    sites = {"a": dm.KernelSelection([bird(1.2), bird(0.2)], autocorrelation=0.5), "b": bird(0.6)}
    sites["b"] = dm.Catastrophes(sites["b"], probability=0.1, severity=0.5)
    rules = {"a": dm.DensityDependence(bird(1), "ricker", coefficient=0.01), "b": None}
    harvest = {"a": 0, "b": 0.05}
    options = {"years": 10, "replicates": 4_000, "rng": 1}
    linked = dm.LinkedSites(sites, APART, correlation=0.5)
    together = dm.project(linked, [4, 6], density_dependence=rules, harvest=harvest, **options).occupancy.table()
    for name, site in sites.items():
        alone = dm.project(site, [4, 6], density_dependence=rules[name], harvest=harvest[name], **options)
        risk = alone.risk()
        assert together.loc[name, "ever empty"] == pytest.approx(risk.probability, abs=6 * risk.standard_error)
        minimum = pytest.approx(alone.expected_minimum, abs=6 * alone.expected_minimum_error)
        assert together.loc[name, "expected minimum"] == minimum


def test_a_year_is_growth_movement_ceiling_harvest_and_release():
    linked = dm.LinkedSites({"a": annual(2), "b": annual(1)}, [[NAN, 0.5], [NAN, NAN]])
    rules = {"density_dependence": {"b": dm.Ceiling(80)}, "harvest": 0.5, "release": {"b": [3]}, "release_years": 1}
    runs = dm.project(linked, {"a": 100, "b": 10}, 2, 1, demographic=False, **rules)
    assert runs.occupancy.mean.tolist() == [[100, 10], [50, 43], [25, 40]]
    assert runs.expected_minimum == 65


@pytest.mark.parametrize("correlation", [0, 0.4, 1])
def test_any_environment_has_the_correlation_that_is_asked_for(correlation):
    kinds = [
        dm.KernelSelection([annual(1.5), annual(0.5), annual(0.9)], [0.2, 0.3, 0.5]),
        dm.Catastrophes(annual(1), probability=0.2, severity=0.5),
        dm.RateNoise.from_ranges(annual(1), [[0.5]], distribution="normal", truncation=4, autocorrelation=0.3),
    ]
    for site, mean in zip(kinds, (0.9, 0.9, 1), strict=True):
        rates = yearly_rates(dm.LinkedSites({"a": site, "b": site}, APART, correlation=correlation))
        assert np.corrcoef(rates.T)[0, 1] == pytest.approx(correlation, abs=0.035)
        assert rates.mean(axis=0) == pytest.approx(mean, abs=0.012)


def test_sites_meet_the_year_of_the_same_name_in_whatever_order_it_is_listed():
    first = dm.KernelSelection(
        {2001: annual(1), 2002: annual(2), 2003: annual(3)}, [0.5, 0.3, 0.2], autocorrelation=0.6
    )
    other = dm.KernelSelection(
        {2003: annual(3), 2001: annual(1), 2002: annual(2)}, [0.2, 0.5, 0.3], autocorrelation=0.6
    )
    linked = dm.LinkedSites({"a": first, "b": other}, APART)
    rates = yearly_rates(linked)
    assert (rates[:, 0] == rates[:, 1]).all()
    assert np.corrcoef(rates[:-2_000, 1], rates[2_000:, 1])[0, 1] == pytest.approx(0.6, abs=0.03)
    assert linked.finite.matrices[:, [0, 1], [0, 1]].tolist() == [[1, 1], [2, 2], [3, 3]]


def test_other_years_are_independent_until_a_correlation_matches_bad_with_bad():
    sites = {
        "a": dm.KernelSelection({1: annual(2), 2: annual(1)}),
        "b": dm.KernelSelection({8: annual(1), 9: annual(2)}),
    }
    linked, names = doubts(sites, APART)
    assert names == ["other years"]
    assert np.corrcoef(yearly_rates(linked).T)[0, 1] == pytest.approx(0, abs=0.035)
    rates = yearly_rates(dm.LinkedSites(sites, APART, correlation=1))
    assert (rates[:, 0] == rates[:, 1]).all()


def test_what_the_data_cannot_say_is_a_doubt():
    storms = dm.Catastrophes(annual(1), probability=0.2, severity=0.5)
    linked, names = doubts({"a": storms, "b": storms}, APART)
    assert names == ["shared years"]
    assert np.ptp(yearly_rates(linked), axis=1).max() == 0
    assert doubts({"a": annual(1), "b": annual(1)}, [[0, 0.1], [0.1, 0]])[1] == ["nobody stays"]


@pytest.mark.parametrize(
    ("dispersal", "name"),
    [
        ([[NAN, 10], [5, NAN]], "not a chance"),
        ([[0.9, 0.3], [0.1, 0.7]], "dispersal transposed"),
        ([[1, 0.3], [0.1, 1]], "more leave than there are"),
    ],
)
def test_impossible_dispersal_is_refused(dispersal, name):
    with pytest.raises(Refusal) as caught:
        dm.LinkedSites({"a": annual(1), "b": annual(1)}, dispersal)
    assert (caught.value.name, caught.value.parameters) == (name, ("dispersal",))


def test_what_cannot_be_projected_is_refused():
    with pytest.raises(ValueError, match="over each site"):
        dm.project(dm.Catastrophes(LINKED, probability=0.1, severity=0.5), 10)
    with pytest.raises(ValueError, match="wod"):
        dm.project(LINKED, {"wod": 5, "park": 5})
    with pytest.raises(ValueError, match="At 'park'"):
        dm.project(LINKED, 10, harvest={"park": 2})


def test_one_source_of_sampling_error_is_drawn_once_and_two_are_drawn_apart():
    linked, one, other = dm.LinkedSites({"a": annual(1), "b": annual(1)}, APART), *map(dm.SamplingRanges, [[[0.4]]] * 2)
    for given, expected in ((one, 1), ({"a": one, "b": other}, 0)):
        runs = dm.project(linked, 1, 1, 2_000, demographic=False, sampling_error=given, keep="stages", rng=1)
        assert np.corrcoef(runs.counts[:, 1].T)[0, 1] == pytest.approx(expected, abs=0.09)


def test_a_site_keeps_its_luck_when_another_is_lost():
    years = dm.KernelSelection([bird(1.2), bird(0.2)])
    both = dm.LinkedSites({"a": years, "b": years}, APART, correlation=0.5)
    one = dm.LinkedSites({"b": years}, [[1]], correlation=0.5)
    forecast = Forecast(scenario_of(both, 10, 8, **NOTHING_BY_SITE), 1, 100, rng=1)
    alone = forecast.replay(scenario_of(one, 10, 8, **NOTHING_BY_SITE))
    assert (alone.occupancy.mean[:, 0] == forecast.runs.occupancy.mean[:, 1]).all()


def test_values_change_at_every_site_in_proportion():
    scenario = scenario_of(LINKED, 10, 5, **NOTHING_BY_SITE)
    cut = scenario.with_values({"fecundity adult → young": 0.55, "dispersal": 0.2})
    assert [site.values()["fecundity adult → young"] for site in cut.sites.values()] == pytest.approx([0.55, 0.2, 0.3])
    assert cut.links.movement.chances == pytest.approx((CHANCES + np.eye(3)) / 2)
    assert started_with(scenario, 60).sites["park"].initial.sum() == pytest.approx(20)
    assert scenario.at_each_site(lambda site: replace(site, years=2)).years == 2
    found = dm.risk_sensitivity(LINKED, 2, 6, 400, fraction=0.5, rng=1)
    assert found.elasticity["survival adult → adult"] < 0
    assert "dispersal" in found.elasticity


def test_sources_count_their_emigrants_who_arrive():
    models = {"$a$": annual(1.2), "<b>": annual(1.1)}
    linked = dm.LinkedSites(models, [[0.7, 0.3], [0.1, 0.7]])
    assert linked.table().iloc[:, :3].to_numpy() == pytest.approx(np.array([[1.2, 0.84, 1.2], [1.1, 0.77, 0.88]]))
    assert linked.table()["role"].tolist() == ["source", "sink"]
    for result in (linked, dm.project(linked, 5, 3, 2, demographic=False).occupancy):
        assert "<b>" not in result._repr_html_()
        assert result.plot(ax=Figure().subplots()).get_legend()
