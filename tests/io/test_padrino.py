"""Each rule of PADRINO's format on small invented tables, against closed forms and the package's own IPMs."""

import codecs
import copy
import math
import random
import shutil
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import demography as dm
from demography.findings import Refusal, Undefined
from demography.io.bundled import bundled
from demography.io.databases.padrino import read_padrino
from demography.io.databases.padrino_tables import COLUMNS
from demography.io.databases.sources import PADRINO_CHECKSUMS

INVENTED = bundled("data", "published_models", "padrino")
EXTRA = {"Metadata": ("has_dd", "has_age", "evict_kernels", "doi", "email_year")}
# Survival and births do not depend on size, and nobody leaves the mesh, so λ is 0.5 + 0.7.
PLAIN = {
    "Metadata": [["Herba_ficta", "Invented.", 1, "NA", "FALSE", "FALSE", "NA", "10.0/x", "nobody@example.org"]],
    "StateVectors": [["n_z", 50]],
    "ContinuousDomains": [["z", 0, 10]],
    "IntegrationRules": [["midpoint", 50]],
    "IpmKernels": [["P", "P = s * g * d_z", "CC", "z", "z"], ["F", "F = f * r", "CC", "z", "z"]],
    "VitalRateExpr": [["g = Norm(5, 0.5)", "Substituted", "P"], ["r = Norm(4, 0.5)", "Substituted", "K;F; out"]],
    "ParameterValues": [["s", 0.5], ["f", 0.7]],
}
SURVIVAL, BIRTHS = PLAIN["IpmKernels"]
GROWTH, RECRUITS = PLAIN["VitalRateExpr"]
NODES = np.arange(0.1, 10, 0.2)


def metadata(**changes):
    row = dict(zip((*COLUMNS["Metadata"], *EXTRA["Metadata"]), PLAIN["Metadata"][0], strict=True)) | changes
    return {"Metadata": [list(row.values())]}


def rate(*formulas, kind="Evaluated"):
    """Survival from formulas, in place of a parameter."""
    rows = [[formula, kind, "P"] for formula in formulas]
    return {"VitalRateExpr": [GROWTH, RECRUITS, *rows], "ParameterValues": [["f", 0.7]]}


def growth(density):
    return {"VitalRateExpr": [[f"g = {density}", "Substituted", "P"], RECRUITS]}


def births(formula):
    return {"IpmKernels": [SURVIVAL, ["F", f"F = {formula}", "CC", "z", "z"]]}


def bank(into="f", out="0.4 * r * d_z", end="bank"):
    """λ² = 0.5 λ + 0.7 × 0.4."""
    kernels = [SURVIVAL, ["in", f"in = {into}", "CD", "z", end], ["out", f"out = {out}", "DC", "bank", "z"]]
    return {"StateVectors": [["n_z", 50], ["n_bank", 1]], "IpmKernels": kernels}


def sets(*ranges, drop="NA"):
    return {"ParSetIndices": [[name, text, drop] for name, text in zip(["yr", "site"], ranges, strict=False)]}


def drawn(function, **constants):
    """Births are exp(x), and nobody survives."""
    rows = [["x", "NULL", function, "Substituted"]] + [[*pair, "NULL", "Parameter"] for pair in constants.items()]
    return {"EnvironmentalVariables": rows, "ParameterValues": [["s", 0]], **births("exp(sum(x)) * r")}


def write(folder, *models):
    for name, columns in COLUMNS.items():
        lines = [["ipm_id", *columns, *EXTRA.get(name, ())]]
        lines += [[f"m{index}", *row] for index, model in enumerate(models) for row in (PLAIN | model).get(name, [])]
        text = "".join("\t".join(map(str, line)) + "\n" for line in lines)
        (folder / f"{name}.txt").write_text(text, encoding="utf-8")
    return folder


@pytest.fixture
def read(tmp_path):
    return lambda *models: read_padrino(write(tmp_path, *models))


@pytest.fixture
def rebuilt(read):
    return lambda changes: read(changes).entries[0].rebuild()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(INVENTED, tmp_path / "padrino")


# The rules


def test_a_simple_model_has_its_bin_width_once_whether_written_or_not(rebuilt):
    model, problems = rebuilt({})
    assert problems == ()
    assert model.mesh == dm.Mesh.midpoint(0, 10, 50)
    assert (model.growth_rate, model.net_reproductive_rate) == pytest.approx((1.2, 1.4))


def test_a_general_model_is_taken_as_written(rebuilt):
    model, problems = rebuilt(bank())
    assert problems == ()
    assert model.growth_rate == pytest.approx(0.25 + math.sqrt(0.25**2 + 0.28))
    assert model.fecundity[-1, :-1] == pytest.approx(0.7)
    assert model.survival[:, -1].sum() == pytest.approx(0.4)


def test_metadata(read):
    found = read({"TestTargets": [["lambda", 1.2, 2]]}).entries[0].metadata
    assert list(found.items())[:9] == [
        ("species", "Herba ficta"),
        ("population", "m0"),
        ("citation", "Invented. doi:10.0/x"),
        ("interval", 1),
        ("ipm_id", "m0"),
        ("parameter_set", ""),
        ("remark", ""),
        ("target", 1.2),
        ("target_decimals", 2),
    ]
    assert "@" not in str(found)


@pytest.mark.parametrize(
    ("density", "expected"),
    [
        ("Norm(1 + z_1 / 2, 0.7)", stats.norm.pdf(NODES[:, None], 1 + NODES / 2, 0.7)),
        ("Lognorm(1, 0.4)", stats.lognorm.pdf(NODES[:, None], 0.4, scale=math.e)),
        ("Expo(0.8)", stats.expon.pdf(NODES[:, None], scale=1.25)),
        ("Unif(2, 6)", stats.uniform.pdf(NODES[:, None], 2, 4)),
        ("Lognorm(z_2 - z_1, 0, 0.5, first_arg = TRUE )", stats.lognorm.pdf(NODES[:, None] - NODES, 0.5)),
        ("Expo(z_2 - 3, 1, first_arg=TRUE)", stats.expon.pdf(NODES[:, None] - 3)),
        ("Norm(5, 0)", np.zeros((1, 1))),
    ],
)
def test_densities(rebuilt, density, expected):
    survival = rebuilt(growth(density)).model.survival
    assert survival == pytest.approx(np.broadcast_to(0.5 * 0.2 * expected, (50, 50)))


def test_truncation(rebuilt):
    expected = 0.5 * 0.2 * stats.truncnorm.pdf(NODES, -9, 1, loc=9)
    for kernels, share in [("NA", 1), ("P", 1), ("F", stats.norm.cdf(1))]:
        settings = metadata(evict_type="truncated_distributions", evict_kernels=kernels)
        assert rebuilt(growth("Norm(9, 1)") | settings).model.survival[:, 0] == pytest.approx(share * expected)


def test_discrete_extrema_picks_the_end_by_present_size(rebuilt):
    survival = rebuilt(growth("Unif(-2, 2)") | metadata(evict_type="discrete_extrema")).model.survival
    assert survival.sum(axis=0) == pytest.approx(0.5)
    assert survival[0] == pytest.approx([0.275] * 25 + [0.025] * 25)
    assert survival[-1] == pytest.approx([0] * 25 + [0.25] * 25)


def test_eviction_to_the_far_end_is_flagged_only_where_it_matters(rebuilt):
    settings = metadata(evict_type="discrete_extrema") | growth("Unif(-2, 2)")
    assert rebuilt(settings).problems == ()
    # Only the large breed. Recruits are large, and survivors small unless they are moved to the top.
    densities = [["g = Unif(-2, 2)", "Substituted", "P"], ["r = Unif(6, 8)", "Substituted", "F"]]
    model, [problem] = rebuilt(settings | {"VitalRateExpr": densities} | births("f * (z_1 > 5) * r"))
    assert model.growth_rate == pytest.approx(0.7 + 0.25)
    assert "nearer end, λ is 0.700" in problem


def test_a_list_of_all_entries_fills_the_rows_first(rebuilt):
    rows = [GROWTH, ["r = c(rep(0, 50), rep(5, 50), rep(0, 48 * 50))", "Evaluated", "F"]]
    assert rebuilt({"VitalRateExpr": rows}).model.fecundity[1] == pytest.approx(0.7)


def test_each_kernel_has_its_own_rates_and_unused_ones_are_not_read(rebuilt):
    rows = [["x = 0.5", "Evaluated", "P"], ["x = 0.9", "Evaluated", "F; PP"], ["y = ((", "Evaluated", "P"], ["NA"] * 3]
    changes = rate("s = x") | births("x * r")
    changes["VitalRateExpr"] += rows
    assert rebuilt(changes).model.growth_rate == pytest.approx(1.4)


def test_parameter_sets(read):
    values = [["s", 0.5], ["dry", 0], ["syr_wet", 0.1], ["syr_dry", 0.2]]
    changes = sets("1:2", "c('wet', 'dry')", drop="2_wet") | births("(yr + syr_site) * r")
    table = read(changes | {"ParameterValues": values, "TestTargets": [["lambda_2_dry", 2.7, 2]]}).table
    assert list(table.parameter_set) == ["1_wet", "1_dry", "2_dry"]
    assert list(table.growth_rate) == pytest.approx([1.6, 1.7, 2.7])
    assert list(table.target) == pytest.approx([math.nan, math.nan, 2.7], nan_ok=True)


def normal(intercept, slope, sd):
    """A bare density, since the package corrects a NormalSize for the error of the midpoint rule."""
    return lambda z_next, z: stats.norm.pdf(z_next, intercept + slope * z, sd)


def test_the_invented_collection_matches_the_package_s_own_models():
    collection = read_padrino(INVENTED)
    assert all("Invented" in citation for citation in collection.table.citation)
    assert [bool(problems) for problems in collection.table.problems] == [False] * 5 + [True]
    shrub = dm.IPM(
        survival=lambda z: expit(-0.7 + 0.45 * z),
        growth=normal(0.9, 0.85, 0.6),
        fecundity=lambda z: np.exp(-4.6 + 0.45 * z),
        offspring=normal(1, 0, 0.6),
        mesh=dm.Mesh.midpoint(-2, 12, 80),
        eviction="lose",
    )
    recruit, grown = normal(1.2, 0, 0.45), normal(1.3, 0.65, 0.6)
    herb = dm.GeneralIPM(
        states={"size": dm.Mesh.midpoint(-1, 8, 100), "seedbank": None},
        survival=[
            dm.Flow("size", "size", lambda z: expit(-1.2 + 0.5 * z), grown),
            dm.Flow("seedbank", "seedbank", 0.7 * 0.7),
            dm.Flow("seedbank", "size", 0.7 * 0.3 * 0.1, recruit),
        ],
        fecundity=[
            dm.Flow("size", "size", lambda z: 0.04 * np.exp(0.4 + 0.7 * z), recruit),
            dm.Flow("size", "seedbank", lambda z: 0.6 * np.exp(0.4 + 0.7 * z)),
        ],
        eviction="lose",
    )
    for row, own in [(3, shrub), (1, herb)]:
        np.testing.assert_allclose(collection[row].parts, own.parts, rtol=1e-9, atol=1e-14)
    assert collection[1].states == herb.states


# Faults

FLAGS = {
    "both into and out of a discrete state": bank(into="f * d_z"),
    "Kernel out lacks the bin width": bank(out="0.1 * r"),
    "ends in 'seeds', which is not a state": bank(end="seeds"),
    "Nothing ever enters the state 'bank'": bank(into="0"),
    "Kernel out uses the size of a discrete state": bank(out="z_1 * r * d_z"),
    "no distribution of offspring sizes, so it is multiplied by the length of the mesh (10)": births("0.1"),
    "total over the nodes": births("r * z_1 / sum(z_1)"),
    "density dependent": metadata(has_dd="TRUE"),
    "length of a step": metadata(periodicity="NA"),
    "far narrower than a bin": growth("Norm(5, 0.05)"),
    "far wider than the mesh": growth("Norm(5, 25)"),
    "λ is 7.5, outside": births("7 * r"),
    "λ is 0.05, outside": {"ParameterValues": [["s", 0.02], ["f", 0.03]]},
    "more than 0.03 from the database's target of 1.24": {"TestTargets": [["lambda", 1.24, 2]]},
    "Survival sums to 1.5": rate("s = 1.5"),
    "Every kernel counts as births": {"IpmKernels": [BIRTHS]},
}


@pytest.mark.parametrize("words", FLAGS)
def test_a_doubtful_model_is_built_and_flagged(rebuilt, words):
    model, problems = rebuilt(FLAGS[words])
    assert model is not None
    assert words in " ".join(problems)


def test_a_doubled_width_is_kept_and_its_effect_is_told(rebuilt):
    model, problems = rebuilt(bank(into="f * d_z") | {"TestTargets": [["lambda", 0.84, 2]]})
    assert model.growth_rate == pytest.approx(0.25 + math.sqrt(0.25**2 + 0.28 * 0.2))
    assert f"Without the bin width into discrete states, λ is {0.25 + math.sqrt(0.25**2 + 0.28):.3f}" in problems[-1]
    assert len(rebuilt(bank(into="f * d_z") | {"TestTargets": [["lambda", 0.59, 2]]}).problems) == 1


REFUSALS = {
    "cannot be read": rate("s = 1 +"),
    "'t', which is not defined": rate("s = t"),
    "no function 'plogis'": rate("s = plogis(0)"),
    "in terms of itself": rate("s = t", "t = s"),
    "defined more than once": rate("s = 0.5", "s = 0.6"),
    "chain of more than": rate("s = x0", *(f"x{index} = x{index + 1}" for index in range(2_000))),
    "numbers to be computed": rate(
        "s = " + "+".join(f"x{index}" for index in range(30)), *(f"x{index} = max(1:2e6)" for index in range(30))
    ),
    "'1,234', which is not a number": {"ParameterValues": [["s", "1,234"], ["f", 0.7]]},
    "No density 'Weibull'": growth("Weibull(1, 2)"),
    "given a list": growth("Norm(c(1, 2), 1)"),
    "missing or infinite": growth("Norm(5, 5 - z_1)"),
    "negative": rate("s = -0.5"),
    "does not fit the mesh": births("1:60"),
    "only for a Norm": growth("Expo(1)") | metadata(evict_type="truncated_distributions"),
    "eviction, 'reflect'": metadata(evict_type="reflect"),
    "ages": metadata(has_age="TRUE"),
    "more than one row": {"Metadata": PLAIN["Metadata"] * 2},
    "'trapezoid'": {"IntegrationRules": [["trapezoid", 50]]},
    "'1e9' nodes": {"IntegrationRules": [["midpoint", "1e9"]]},
    "no range of sizes": {"ContinuousDomains": [["z", 10, 0]]},
    "exactly one row": {"ContinuousDomains": [["z", 0, 10], ["y", 0, 10]]},
    "StateVectors must": {"StateVectors": [["n_z", 40]]},
    "no row for this model": {"IpmKernels": []},
    "kernels or states": {"IpmKernels": [[f"F{index}", *BIRTHS[1:]] for index in range(101)]},
    "marked 'CD'": {"IpmKernels": [["P", "P = s", "CD", "z", "z"]]},
    "1,000 parameter sets": sets("1:999999999999"),
    "parameter sets, which is the limit": sets("1:100", "1:100"),
    "not distinct levels": sets("seq(1, 3)"),
    "leaves no parameter set": sets("1:1", drop="1"),
    "cannot be drawn": drawn("Norm(0, -1)"),
    "Only sample": drawn("Pois(2)"),
    "the constant 'low'": drawn("Unif(low, 1)"),
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_broken_model_gets_a_reason_and_the_batch_goes_on(read, words):
    table = read(REFUSALS[words], {}).table
    assert list(table.growth_rate) == pytest.approx([math.nan, 1.2], nan_ok=True)
    assert words in table.problems[0]


def test_no_cell_can_stop_a_batch(read):
    junk = ["NA", "0", "-1", "2", "1e308", "1e-320", "z", "bank", "x = x", "g = Norm(1e99, 0)", "1:3", "c(1)", "P", "é"]
    rng, models = random.Random(1), []
    for _ in range(400):
        model = copy.deepcopy(PLAIN | rng.choice([{}, bank(), sets("1:2"), drawn("Norm(0, w)", w=1)]))
        row = rng.choice(model[rng.choice(list(model))])
        row[rng.randrange(len(row))] = rng.choice(junk)
        models.append(model)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rebuilt = [entry.rebuild() for entry in read(*models).entries]
    assert all(problems or math.isfinite(model.growth_rate) for model, problems in rebuilt)


def test_what_is_not_used_is_noted(read):
    targets = [["lambda", 1.2, 2], ["lambda", 1.3, 2], ["lambda_2001", 1, 2]]
    collection = read({"TestTargets": targets}, {"Metadata": []})
    assert len(collection) == 1
    assert sum("has rows for 'm1'" in note for note in collection.notes) == 6
    assert sum("of m0 is not used" in note for note in collection.notes) == 2


# Random environments


@pytest.mark.parametrize(
    ("changes", "mean", "variance"),
    [
        (drawn("Norm(m, 0.3)", m=0.1), 0.1, 0.09),
        (drawn("Unif(0, high)", high=1), 0.5, 1 / 12),
        (drawn("sample(values)", values="-1:1"), 0, 2 / 3),
        (drawn("MVN(m, v)", m="c(0.1, 0.2)", v="sig_mat(0.04, -0.03, -0.03, 0.09)"), 0.3, 0.07),
    ],
)
def test_random_environments(read, changes, mean, variance):
    entry = read(changes).entries[0]
    model, problems = entry.rebuild()
    assert model is None
    assert "collection.environment(row)" in problems[0]
    environment = entry.environment()
    draws = environment.sample(5_000, rng=1).sum(axis=1)
    assert draws.mean() == pytest.approx(mean, abs=4 * math.sqrt(variance / 5_000))
    assert draws.var() == pytest.approx(variance, rel=4 * math.sqrt(2 / 5_000))
    found = dm.stochastic_growth(environment, 300, rng=1)
    assert found.log_rate == pytest.approx(mean, abs=4 * found.standard_error + 1e-9)


def test_a_fixed_or_broken_model_has_no_environment(read):
    fixed, broken = read({}, drawn("Pois(2)")).entries
    assert fixed.environment() is None
    with pytest.raises(Undefined, match="m1 cannot be rebuilt"):
        broken.environment()


# Files


def test_the_tables_names():
    assert len(PADRINO_CHECKSUMS) == 11
    assert {path.name for path in INVENTED.iterdir()} == set(PADRINO_CHECKSUMS) - {"TestTargets.txt"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_tables_saved_again_by_excel(folder, encoding):
    for path in folder.iterdir():
        text = path.read_text(encoding="utf-8").replace('"', "").replace("simplex", "sïmplex") + "\t\t\n"
        path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    collection = read_padrino(folder)
    assert list(collection.table.growth_rate) == list(read_padrino(INVENTED).table.growth_rate)
    assert collection.table.species[0] == "Fictiherba sïmplex"
    assert ("cp1252" in collection.notes[0]) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda content: b"", ("no such column", None)),
        (lambda content: b"<html>404</html>", ("not text", None)),
        (lambda content: codecs.BOM_UTF16_LE + bytes(range(255)), ("not text", None)),
        (lambda content: content.replace(b'"formula"', b'"equation"'), ("no such column", None)),
        (lambda content: content.replace(b'"CC"\t', b"", 1), ("ragged rows", 2)),
        (lambda content: content.replace(b'"CC"', b'"CC', 1), ("ragged rows", 2)),
    ],
)
def test_an_unreadable_table_is_named(folder, change, expected):
    path = folder / "IpmKernels.txt"
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(Refusal) as caught:
        read_padrino(folder)
    assert (caught.value.place.file, caught.value.name, caught.value.place.row) == (path.name, *expected)


def test_headings_in_capitals_semicolons_and_a_typeset_minus(folder):
    path = folder / "ParameterValues.txt"
    text = path.read_text(encoding="utf-8").replace("ipm_id", "IPM_ID").replace("\t", ";").replace("-", "−")
    path.write_text(text, encoding="utf-8")
    assert read_padrino(folder)[0].growth_rate == read_padrino(INVENTED)[0].growth_rate


def test_a_missing_table_is_named(folder):
    (folder / "ParSetIndices.txt").unlink()
    with pytest.raises(Refusal, match=r"There is no .*ParSetIndices\.txt.*Give the folder"):
        read_padrino(folder)
    with pytest.raises(ValueError, match="folder is of type NoneType"):
        read_padrino(None)
