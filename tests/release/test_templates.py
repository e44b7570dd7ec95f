"""The templates of named rates and of linked sites, through whole notebooks, with the keys that they record."""

import pytest

from demography.io.bundled import bundled

from . import in_process

TEMPLATES = bundled("data", "your_viability")


def results(name, template, folder, **changes):
    return in_process.report(name, folder, TEMPLATES / template, sliders=True, **changes)["results"]


@pytest.mark.parametrize(
    ("name", "risk"),
    [
        ("08_your_matrices", "extinction_probability_with_sampling_error"),
        ("10_your_viability", "extinction_probability"),
    ],
)
def test_the_shrike(name, risk, tmp_path):
    found = results(name, "shrike.yml", tmp_path, replicates=1000)
    assert found[risk] == pytest.approx(0.305, abs=4 * (0.305 * 0.695 / 1000) ** 0.5)
    assert (found["growth_rate_lower"], found["growth_rate_upper"]) == pytest.approx((0.912, 1.160), abs=0.007)
    assert found["net_reproductive_rate_lower"] < found["net_reproductive_rate"] < found["net_reproductive_rate_upper"]
    assert next(iter(found["share_of_variance_in_growth_rate"])) == "sj"
    if name == "10_your_viability":
        assert found["red_list"]["category"] == "Vulnerable"


def test_the_linked_sites(tmp_path):
    found = results("10_your_viability", "linked_sites.yml", tmp_path, replicates=400, sensitivity_replicates=100)
    assert list(found["risk_by_site"]) == ["Old Wood", "Copse", "Hedges", "Park"]
    assert found["risk_by_site"]["Park"] == 1  # nobody is there, or can get there
    assert found["best_option"] == "Move ten birds to the park"
    assert 0 < found["expected_minimum"] < found["initial_total"]
    assert found["risk_elasticity"].keys() >= {"dispersal", "ceiling"}
