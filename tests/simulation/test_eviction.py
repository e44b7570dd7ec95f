import copy
import pickle
import re

import numpy as np
import pytest

import demography as dm
from demography.examples import carlina, monkshood


def plant(next_size, eviction="lose", upper=10):
    """Everyone has the same next size, whatever its present one, so that λ has a closed form."""
    size = dm.NormalSize(next_size, 0.5)
    mesh = dm.Mesh.midpoint(0, upper, 10 * upper)
    return dm.IPM(
        survival=0.5, growth=size, fecundity=lambda z: 0.1 * z, offspring=size, mesh=mesh, eviction=eviction, warn=False
    )


def gap_warned_of(environment):
    with pytest.warns(dm.DemographyWarning, match="Eviction matters") as caught:
        environment.warn_of_eviction()
    return float(re.search(r"roughly (\S+),", str(caught[0].message))[1])


def test_the_gap_is_that_of_keeping_those_who_were_lost():
    # Every second year, half leave the mesh. The rest average 0.4 below its end, and the clamped sit in its last bin.
    growth_if_lost = 0.5 * (0.5 + 0.1 * 9.6)
    growth_if_kept = 0.5 + 0.1 * (9.6 + 9.95) / 2
    expected = np.log(growth_if_kept / growth_if_lost) / 2
    assert gap_warned_of(dm.KernelSelection.periodic([plant(5), plant(10)])) == round(expected, 1)


@pytest.mark.parametrize("eviction", ["lose", "renormalise", "clamp"])
def test_any_treatment_can_matter_but_none_does_on_a_wide_mesh(eviction):
    assert gap_warned_of(dm.KernelSelection([plant(5, eviction), plant(10.5, eviction)]))
    dm.KernelSelection([plant(5, eviction, 14), plant(10.5, eviction, 14)]).warn_of_eviction()


@pytest.mark.parametrize(
    "analyse",
    [
        lambda years: dm.stochastic_growth(years, 500, rng=1),
        lambda years: dm.small_noise(years, 500, rng=1),
        lambda years: dm.stochastic_sensitivity(years, 500, rng=1),
        lambda years: dm.project(years, 100, 2, 5, rng=1),
        lambda years: dm.project(dm.Catastrophes(years, probability=0.1, severity=0.5), 100, 2, 5, rng=1),
    ],
)
def test_each_analysis_warns_once_of_the_books_thistle(analyse):
    with pytest.warns(dm.DemographyWarning, match='"clamp" in place of "lose"') as caught:
        analyse(carlina.environment(nodes=30))
    assert [warning.filename for warning in caught] == [__file__]


def test_the_trial_is_made_once_for_an_environment():
    built = []
    years = dm.ParameterSelection(
        lambda year: built.append(year) or plant(year["size"]), dm.NormalParameters({"size": 5}, {"size": 0.2})
    )
    years.warn_of_eviction()
    before = copy.copy(built)
    years.warn_of_eviction()
    assert built == before


def test_it_is_silent_where_years_do_not_vary_or_cannot_be_tried():
    dm.stochastic_growth(monkshood.model(), rng=1)
    dm.KernelSelection([plant(5), plant(10)], [1, 0]).warn_of_eviction()
    dm.KernelSelection([pickle.loads(pickle.dumps(plant(size))) for size in (5, 10)]).warn_of_eviction()
