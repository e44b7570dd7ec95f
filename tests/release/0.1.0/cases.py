"""A program written against release 0.1.0, with public names only. All its rates are invented.

`CASES` has the calls whose results were recorded, and `OBJECTS` one of each kind of object that the release returns.
Both are frozen: a change here no longer tests the release.
"""

import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import islice
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import demography as dm
from demography.examples import carlina, chthamalus, monkshood, saiga, seabream, simulated_plants
from demography.workbook import Report

FOLDER = Path(__file__).parent
TOLERANCE = 1e-9
# A slope from a step of 1e-6 loses six digits to rounding, and an optimiser stops short of the last ones.
APPROXIMATE = 1e-6
CASES = {}


def case(name, function, *builders, tolerance=TOLERANCE, **options):
    """Add the call function(*arguments, **options). Each builder makes an argument, so nothing runs at import."""
    if name in CASES:
        raise ValueError(f"Two cases are named {name!r}.")
    CASES[name] = (lambda: function(*(builder() for builder in builders), **options), tolerance)


# Models

STAGES = ("young", "middle", "old")
SURVIVAL = np.array([[0.1, 0, 0], [0.45, 0.35, 0.05], [0, 0.4, 0.72]])
FECUNDITY = np.array([[0, 0.45, 1.1], [0, 0, 0.1], [0, 0, 0]])
RANGES = {"survival": 0.4 * SURVIVAL, "fecundity": 0.8 * FECUNDITY}


def matrix(survival=1, fecundity=1):
    return dm.MatrixModel(survival=survival * SURVIVAL, fecundity=fecundity * FECUNDITY, stages=STAGES)


def unsplit():
    return dm.MatrixModel(SURVIVAL + FECUNDITY, stages=STAGES)


def life_cycle():
    return dm.LifeCycle(
        survival={"young": 0.45, "middle": 0.7, "old": 0.8},
        growth={"young": {"middle": 1}, "middle": {"old": 0.5}},
        fertility={"old": 0.9},
        timing="postbreeding",
    )


def prebreeding_life_cycle():
    return dm.LifeCycle(
        survival=[0.5, 0.7, 0.8],
        fertility=[0, 1, 2],
        newborn_survival=0.4,
        recruit_shares=[0.9, 0.1, 0],
        timing="prebreeding",
        stages=STAGES,
    )


def seasonal():
    winter = dm.MatrixModel(survival=np.diag([0.7, 0.9, 0.95]), fecundity=np.zeros((3, 3)), stages=STAGES)
    return dm.SeasonalModel({"summer": matrix(), "winter": winter}, harvest={"summer": {"old": 0.1}})


def ipm(rain=0, nodes=20, eviction="renormalise"):
    return dm.IPM(
        survival=lambda z, rain: 1 / (1 + np.exp(0.5 - 0.4 * z - rain)),
        growth=dm.NormalSize(lambda z: 1.5 + 0.6 * z, 0.8),
        fecundity=lambda z, rain: 0.13 * z * np.exp(rain),
        offspring=dm.NormalSize(2, 0.6),
        mesh=dm.Mesh.midpoint(0, 8, nodes),
        eviction=eviction,
        covariates={"rain": rain},
    )


def plain_density_ipm(eviction):
    return dm.IPM(
        survival=0.7,
        growth=lambda z_next, z: np.exp(-((z_next - 1 - 0.8 * z) ** 2) / 2) / np.sqrt(2 * np.pi),
        fecundity=lambda z: 0.2 * z if z > 3 else 0,
        offspring=dm.SizeMixture([(0.6, dm.UniformSize(0.5, 2)), (0.4, dm.NormalSize(2, 0.5))]),
        mesh=dm.Mesh.gauss_legendre(0, 7, 24, breaks=[3]),
        eviction=eviction,
    )


for builder in (matrix, unsplit, life_cycle, prebreeding_life_cycle, seasonal, ipm):
    case(f"model/{builder.__name__}", builder)
for eviction in ("renormalise", "clamp", "lose"):
    case(f"model/ipm_{eviction}", plain_density_ipm, eviction=eviction)
for kind in ("replacement", "cohort", "parent_age"):
    case(f"model/generation_time_{kind}", lambda kind: matrix().generation_time(kind, census_offset=0.5), kind=kind)
case("model/project", lambda: matrix().project({"old": 20}, 4))
case("model/with_rates", lambda: life_cycle().with_rates({"survival of old": 0.9}))
case("model/starting_at", lambda: seasonal().starting_at("winter"))
case(
    "model/rectangular_seasons", lambda: dm.SeasonalModel([[[0.5, 2], [0.3, 0], [0, 0.8]], [[0.6, 0, 0], [0, 1, 0.9]]])
)
case("model/replace", lambda: ipm().replace(covariates={"rain": 0.3}, mesh=dm.Mesh.gauss_legendre(0, 8, 18)))
case("model/split_births", lambda: dm.split_births({"one": unsplit()}, ["first row"]).models)
case("refine/checked", dm.refine, ipm)
case("refine/add_one_node", lambda: dm.refine(monkshood.model(), 0.001, method="add_one_node"))


def cohort(rain=0.5):
    return dm.project_cohort(
        initial=dm.NormalSize(2, 0.5),
        growth=dm.NormalSize(lambda z, rain: 1.5 + 0.7 * z + 0.2 * rain, 0.5),
        survival=lambda z: 0.5 + 0.04 * z,
        mesh=dm.Mesh.midpoint(0, 9, 30),
        years=3,
        covariates={"rain": rain},
        replicates=8,
        rng=1,
    )


def random_cohort():
    return cohort(lambda rng: rng.normal(0, 1, 3))


case("project_cohort/constant", cohort)
case("project_cohort/series", cohort, rain=[0.5, -1, 2])
case("project_cohort/random", random_cohort)
case("project_cohort/quantiles", lambda: [random_cohort().quantile(0.3), random_cohort().interval(0.9)])
case(
    "project_cohort/convert",
    lambda: random_cohort().convert(dm.NormalSize(lambda z: 20 + 10 * z, 5), dm.Mesh.midpoint(0, 120, 30)),
)

# Environments


def models():
    return {"good": matrix(1.1, 1.3), "usual": matrix(), "bad": matrix(0.7, 0.4)}


def independent():
    return dm.KernelSelection(models(), [0.3, 0.45, 0.25])


def persistent():
    return dm.KernelSelection(models(), [0.3, 0.45, 0.25], autocorrelation=0.4)


def markov():
    return dm.KernelSelection(models(), transition=[[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.6, 0.4, 0]])


def periodic():
    return dm.KernelSelection.periodic(models())


def sequence():
    return dm.KernelSelection(models(), sequence=["good", "bad", "good", "usual"])


def ipm_selection():
    return dm.KernelSelection([ipm(0.3), ipm(-0.4)], [0.6, 0.4])


def uniform_noise():
    return dm.RateNoise.from_ranges(matrix(), RANGES)


def normal_noise():
    return dm.RateNoise.from_ranges(matrix(), RANGES, distribution="normal", correlation=0.3, autocorrelation=0.4)


def repaired_noise():
    return dm.RateNoise.from_ranges(matrix(), {"survival": 1.2 * SURVIVAL, "fecundity": FECUNDITY}, correlation=0.5)


def covariance_noise():
    sds = np.linspace(0.01, 0.05, np.count_nonzero([SURVIVAL, FECUNDITY]))
    lags = np.abs(np.subtract.outer(np.arange(len(sds)), np.arange(len(sds))))
    return dm.RateNoise.from_covariance(matrix(), np.outer(sds, sds) * 0.5**lags)


def noise_from_models():
    return dm.RateNoise.from_models([matrix(1.05, 1.1), matrix(1, 0.8), matrix(0.85, 1)], unbiased=True)


def unsplit_noise():
    return dm.RateNoise.from_ranges(unsplit(), 0.9 * (SURVIVAL + FECUNDITY))


def life_cycle_noise():
    model = life_cycle()
    return dm.RateNoise.from_ranges(model, {"survival": 0.3 * model.survival, "fecundity": 0.6 * model.fecundity})


def build(year):
    return matrix(1.2 / (1 + np.exp(-year["vigour"])), np.exp(year["seeds"]))


def batch(years):
    survival = 1.2 / (1 + np.exp(-years["vigour"]))
    return survival[:, None, None] * SURVIVAL, np.exp(years["seeds"])[:, None, None] * FECUNDITY


def with_lag(year):
    return {"vigour": year["vigour"], "seeds": year["seeds"] + 0.5 * year["seeds_lag1"]}


def normal_parameters(**options):
    means, sds = {"vigour": 1.4, "seeds": -0.1}, {"vigour": 0.4, "seeds": 0.3}
    return dm.NormalParameters(means, sds, correlations={("vigour", "seeds"): 0.5}, **options)


def table():
    return pd.DataFrame({"vigour": [1.1, 1.9, 0.8, 1.5], "seeds": [0.2, -0.4, -0.1, 0.3]})


def built():
    return dm.ParameterSelection(build, normal_parameters())


def batched():
    return dm.ParameterSelection(build, normal_parameters(), batch=batch)


def autocorrelated_parameters():
    parameters = normal_parameters(autocorrelation={"vigour": 0.5, "seeds": 0.3}, truncate=0.95)
    return dm.ParameterSelection(build, parameters, batch=batch)


def random_table():
    return dm.ParameterSelection(build, table())


def table_in_sequence():
    return dm.ParameterSelection(build, dm.ParameterTable(table(), order="sequence"))


def lagged(parameters):
    return dm.ParameterSelection(
        lambda year: build(with_lag(year)), parameters, lags={"seeds": 1}, batch=lambda years: batch(with_lag(years))
    )


def lagged_normal():
    return lagged(normal_parameters())


def lagged_random_table():
    return lagged(table())


def lagged_sequence():
    return lagged(dm.ParameterTable(table(), order="sequence"))


def climate_and_year_effect():
    climate = dm.ParameterTable({"seeds": [0.2, -0.4, 0.1]}, order="sequence")
    effect = dm.NormalParameters({"vigour": 1.4}, covariance=[[0.16]], truncate=None)
    return dm.ParameterSelection(build, [climate, effect], batch=batch)


def thistle():
    return carlina.environment(noise=0.3, nodes=20)


def struck(source, **options):
    return dm.Catastrophes(source(), **({"probability": 0.2, "severity": 0.4} | options))


def nested(source):
    inner = struck(source, rates="fecundity")
    return dm.Catastrophes(inner, probability=0.15, severity={"young": 0.6, "old": 0.2}, rates="survival")


def named(*builders):
    return {builder.__name__: builder for builder in builders}


FINITE = named(matrix, independent, persistent, markov, periodic, sequence, ipm_selection)
FINITE |= named(random_table, table_in_sequence, lagged_sequence)
SAMPLED = named(uniform_noise, normal_noise, repaired_noise, covariance_noise, noise_from_models)
SAMPLED |= named(
    batched, autocorrelated_parameters, lagged_normal, lagged_random_table, climate_and_year_effect, thistle
)
CATASTROPHES = {
    f"catastrophes_over_{source.__name__}": partial(struck, source)
    for source in (matrix, independent, markov, periodic, ipm, uniform_noise, batched, random_table, table_in_sequence)
}
CATASTROPHES |= {
    f"nested_catastrophes_over_{source.__name__}": partial(nested, source) for source in (markov, normal_noise, batched)
}
ENVIRONMENTS = FINITE | SAMPLED | CATASTROPHES


def first_years(environment):
    years = islice(environment.years(2, np.random.default_rng(1)), 3)
    vectors = np.array([[1.0, 2, 3], [4, 0, 1]])
    return [[year.parts, year.matrix, year.project(vectors), year.project_back(vectors)] for year in years]


for name, environment in ENVIRONMENTS.items():
    case(f"environment/{name}", environment)
for environment in (markov, batched, random_table, uniform_noise):
    case(f"years/{environment.__name__}", first_years, environment)
for environment in (batched, autocorrelated_parameters, random_table, lagged_sequence, climate_and_year_effect):
    case(f"sample/{environment.__name__}", lambda source: source.sample(5, rng=1), environment)
case("environment/states", lambda: list(islice(markov().states(4, np.random.default_rng(1)), 5)))

# Stochastic growth


def reducible():
    return dm.KernelSelection(
        [[[0.3, 1.5, 0], [0.5, 0.4, 0], [0.1, 0.1, 1.3]], [[0.2, 0.7, 0], [0.4, 0.4, 0], [0.1, 0.1, 0.7]]]
    )


def sampled_reducible():
    rates = np.array([[0.3, 1.1, 0], [0.5, 0.4, 0], [0.1, 0.1, 0.9]])
    return dm.RateNoise.from_ranges(dm.MatrixModel(rates), 0.5 * rates)


def biennial():
    return dm.KernelSelection([[[0, 3], [0.5, 0]], [[0, 1.5], [0.3, 0]]])


def fatal():
    return dm.KernelSelection([[[0, 3], [0.5, 0]], [[0, 0], [0.3, 0]]])


for name, environment in (ENVIRONMENTS | named(built, reducible, sampled_reducible, biennial, fatal)).items():
    case(f"stochastic_growth/{name}", dm.stochastic_growth, environment, steps=500, rng=1)
for environment in (markov, batched):
    prefix = f"stochastic_growth/{environment.__name__}"
    case(f"{prefix}_by_size", dm.stochastic_growth, environment, steps=500, measure="size", rng=2)
    case(f"{prefix}_uncontrolled", dm.stochastic_growth, environment, steps=500, control_variates=False, rng=3)
    case(f"{prefix}_to_an_error", dm.stochastic_growth, environment, standard_error=2e-5, steps=40_000, rng=4)
    case(f"{prefix}_default_steps", dm.stochastic_growth, environment, rng=5)
case("stochastic_growth/many_steps", dm.stochastic_growth, independent, steps=200_000, rng=1)
case("stochastic_growth/generator", lambda: dm.stochastic_growth(markov(), 500, rng=np.random.default_rng(7)))

for name in ("markov", "periodic", "ipm_selection", "normal_noise", "lagged_normal", "nested_catastrophes_over_markov"):
    case(f"yearly_growth/{name}", dm.yearly_growth, ENVIRONMENTS[name], years=8, rng=1)
case("yearly_growth/fatal", dm.yearly_growth, fatal, years=8, rng=1)

SMALL_NOISE = (
    *("log_rate", "mean_term", "variance_term", "autocorrelation_term", "standard_error", "by_lag", "steps"),
    *("variance_by_entry", "covariance_by_entry"),
)


def small_noise(environment):
    return dm.small_noise(environment, 500, rng=1)


def terms(environment):
    result = small_noise(environment)
    return {name: getattr(result, name) for name in SMALL_NOISE} | {"mean": result.mean_model.matrix}


for name, environment in ENVIRONMENTS.items():
    case(f"small_noise/{name}", terms, environment)
for environment in (markov, normal_noise, batched):
    case(
        f"small_noise/by_entry_pair_{environment.__name__}",
        lambda source: small_noise(source).by_entry_pair,
        environment,
    )
for environment in (built, autocorrelated_parameters, random_table, lagged_normal, lagged_sequence, thistle):
    case(
        f"small_noise/by_parameter_{environment.__name__}",
        lambda source: small_noise(source).by_parameter,
        environment,
        tolerance=APPROXIMATE,
    )


def sensitivity(environment):
    return dm.stochastic_sensitivity(environment, 300, rng=1)


def maturing(model):
    return [model.survival[1, 0], model.survival[2, 1], 0]


def maturing_derivative(year):
    return [[-1, 0, 0], [1, -1, 0], [0, 1, 0]]


def responses(environment, model_of=lambda year: year):
    result = sensitivity(environment)
    return {
        "to a matrix": result.to_perturbation(FECUNDITY),
        "to a function": result.to_perturbation(lambda year: model_of(year).survival),
        "to new noise": result.to_new_noise(0.1 * SURVIVAL),
        "to survival": result.to_vital_rate("survival"),
        "to fecundity": result.to_vital_rate("fecundity"),
        "to maturing": result.to_vital_rate(lambda year: maturing(model_of(year)), maturing_derivative),
    }


def surfaces(environment):
    result = sensitivity(environment)
    measures = ("sensitivity", "elasticity", "elasticity_to_mean", "elasticity_to_sd")
    return {measure: result.surface(measure) for measure in measures} | {"by size": result.to_vital_rate("survival")}


for name, environment in ENVIRONMENTS.items():
    case(f"stochastic_sensitivity/{name}", sensitivity, environment)
for name in ("markov", "periodic", "uniform_noise", "catastrophes_over_independent"):
    case(f"stochastic_sensitivity/responses_{name}", responses, ENVIRONMENTS[name])
for environment in (batched, random_table, table_in_sequence):
    case(f"stochastic_sensitivity/responses_{environment.__name__}", responses, environment, model_of=build)
for environment in (ipm_selection, thistle):
    case(f"stochastic_sensitivity/surfaces_{environment.__name__}", surfaces, environment)
for environment in (batched, random_table, lagged_normal, lagged_sequence, thistle):
    case(
        f"stochastic_sensitivity/to_parameters_{environment.__name__}",
        lambda source: sensitivity(source).to_parameters(),
        environment,
        tolerance=APPROXIMATE,
    )
case(
    "stochastic_sensitivity/to_one_parameter",
    lambda: sensitivity(batched()).to_parameters(["seeds"]),
    tolerance=APPROXIMATE,
)
case(
    "stochastic_sensitivity/change_for_each_model",
    lambda: sensitivity(markov()).to_perturbation([SURVIVAL, FECUNDITY, 0 * SURVIVAL]),
)

# Life history

for name in ("matrix", "independent", "markov", "periodic", "ipm_selection", "catastrophes_over_markov"):
    case(f"life_history/{name}", dm.life_history, ENVIRONMENTS[name])
    case(f"simulate_lives/{name}", dm.simulate_lives, ENVIRONMENTS[name], lives=4_000, generations=3, rng=1)
case("life_history/random_table", dm.life_history, random_table)
case("life_history/saiga", dm.life_history, saiga.environment, census_offset=0.5)
case("life_history/iterated", lambda: dm.life_history(dm.KernelSelection([ipm(0.3, 410), ipm(-0.4, 410)])).births)
case("simulate_lives/census_offset", dm.simulate_lives, markov, lives=4_000, census_offset=0, rng=2)

# Censuses

FATES = {
    "young": ["young"] * 4 + ["middle"] * 18 + ["dead"] * 18,
    "middle": ["middle"] * 10 + ["old"] * 12 + ["dead"] * 8,
    "old": ["middle"] * 2 + ["old"] * 18 + ["dead"] * 5,
}
OUTPUT = [0] * 40 + [0, 1, 0] * 10 + [1, 0, 2, 3, 0] * 5
TRANSITIONS, INDIVIDUALS = [[4, 0, 0], [18, 10, 2], [0, 12, 18]], [40, 30, 25]


def census(**options):
    stage = [stage for stage, fates in FATES.items() for _ in fates]
    fate = [fate for fates in FATES.values() for fate in fates]
    return dm.Census(stage, fate, stages=STAGES, **options)


def counted_census(**options):
    return dm.Census.from_counts(TRANSITIONS, INDIVIDUALS, stages=STAGES, **options)


def census_of(model, individuals=(60, 40, 50)):
    return dm.Census.from_model(model, individuals)


def censuses():
    return {name: census_of(model) for name, model in models().items()}


CENSUSES = {
    "known_parents": partial(census, offspring=OUTPUT),
    "quotas": partial(census, offspring=OUTPUT, sampling="quotas"),
    "effort": partial(census, recruits={"young": 30, "middle": 4}, effort=OUTPUT),
    "breeders_before": partial(census, recruits=35, breeders=[0, 10, 15], timing="prebreeding"),
    "breeders_after": partial(census, recruits=35, breeders=[0, 10, 15], fertility=[0, 1, 2], timing="postbreeding"),
    "fertility_before": partial(census, recruits=35, fertility=[0, 1, 2], timing="prebreeding"),
    "fertility_after": partial(census, recruits=35, fertility=[0, 1, 2], timing="postbreeding"),
    "counts_with_offspring": partial(counted_census, offspring=[0, 10, 30]),
    "counts_with_recruits": partial(counted_census, recruits=35, fertility=[0, 1, 2], timing="prebreeding"),
    "from_model": lambda: census_of(matrix()),
    "barnacles": chthamalus.census,
}
QUANTITIES = (
    *("growth_rate", "matrix", "survival", "fecundity"),
    *("stable_structure", "reproductive_value", "relative_reproductive_value"),
)


def bootstrapped(source, **options):
    result = dm.bootstrap(source, resamples=200, rng=1, **options)
    return {
        quantity: {
            "samples": result.samples(quantity),
            "estimate": result.estimate(quantity),
            "interval": result.interval(quantity, level=0.9),
            "standard_error": result.standard_error(quantity),
        }
        for quantity in QUANTITIES
    }


for name, builder in CENSUSES.items():
    case(f"census/{name}", builder)
    case(f"bootstrap/{name}", bootstrapped, builder)
case("census/resample", lambda: census(offspring=OUTPUT).resample(3, rng=1))
case("bootstrap/several", bootstrapped, censuses, probabilities=[0.3, 0.45, 0.25])
case("bootstrap/rare_stage", bootstrapped, lambda: census_of(matrix(), [40, 20, 3]))
case("bootstrap/table", lambda: dm.bootstrap(census(offspring=OUTPUT), resamples=200, rng=1).table())
case("growth_rate_range/entries", dm.growth_rate_range, matrix, ranges=RANGES, tolerance=APPROXIMATE)
case(
    "growth_rate_range/survival_at_its_limit",
    dm.growth_rate_range,
    matrix,
    ranges={"survival": 1.2 * SURVIVAL},
    tolerance=APPROXIMATE,
)
case(
    "growth_rate_range/life_cycle",
    dm.growth_rate_range,
    life_cycle,
    ranges={"survival of old": (0.7, 0.9), "growth from middle to old": (0.3, 0.7)},
    tolerance=APPROXIMATE,
)

# Viability


def project(source, initial=30, years=6, replicates=40, **options):
    return dm.project(source, initial, years, replicates, rng=1, **options)


def crowding(model, form="ricker", **options):
    return dm.DensityDependence(model, form, carrying_capacity=40, **options)


def crowded(model, form, demographic=True, **options):
    rule = crowding(model, form, **options)
    runs = project(model, density_dependence=rule, demographic=demographic)
    return {"rule": rule, "factor": rule.factor(25), "runs": runs}


def several_rules():
    return [
        dm.Ceiling(12, stages=["old"]),
        crowding(matrix(), "beverton_holt", rates="fecundity"),
        dm.Ceiling(35),
        dm.DensityDependence(matrix(), "ricker", coefficient=0.004, rates="survival", driven_by=["middle", "old"]),
    ]


def read_off(runs):
    return {
        "low": runs.risk(20),
        "high": runs.risk(45, above=True),
        "wider": runs.risk(20, level=0.99).interval,
        "extinction_probability": runs.extinction_probability(20),
        "quantiles": runs.quantiles(),
        "trajectories": runs.trajectories(2),
    }


def in_threads():
    with ThreadPoolExecutor(2) as executor:
        return project(independent(), replicates=2_600, years=2, executor=executor)


LITTERS = {"old": {0: 0.4, 1: 0.2, 3: 0.4}}
DEMOGRAPHIC = {
    "given_offspring": {"offspring": LITTERS},
    "uniform_offspring": {"uniform": {"middle": 1, "old": 2}},
    "survival_only": {"rates": "survival"},
    "fecundity_only": {"rates": "fecundity"},
    "some_stages": {"rates": {"survival": ["young"], "fecundity": True}},
    "some_entries": {"rates": {"survival": SURVIVAL > 0.38}},
}

for name, environment in (ENVIRONMENTS | named(built, life_cycle, seasonal, ipm)).items():
    case(f"project/{name}", project, environment)
for environment in (unsplit, markov, normal_noise, batched, ipm_selection):
    case(f"project/{environment.__name__}_without_demographic_noise", project, environment, demographic=False)
for environment in (markov, uniform_noise, batched, partial(nested, markov)):
    name = getattr(environment, "__name__", "catastrophes")
    case(f"project/{name}_fixed_sequence", project, environment, fixed_sequence=True)
for environment in (matrix, markov, uniform_noise, ipm):
    case(f"project/{environment.__name__}_paired", project, environment, paired=True)
for name, options in DEMOGRAPHIC.items():
    for paired in (False, True):
        case(
            f"project/{name}_paired" if paired else f"project/{name}",
            lambda options, paired: project(independent(), demographic=dm.DemographicNoise(**options), paired=paired),
            options=options,
            paired=paired,
        )
for form in ("ricker", "beverton_holt", "ceiling"):
    case(f"project/{form}", crowded, matrix, form=form)
    case(f"project/{form}_on_births", crowded, matrix, form=form, rates="fecundity", driven_by=["middle", "old"])
    case(f"project/{form}_on_an_ipm", crowded, ipm, form=form)
    case(f"project/{form}_on_an_ipm_without_noise", crowded, ipm, form=form, rates="fecundity", demographic=False)
case("project/crowding_on_entries", crowded, matrix, form="ricker", rates={"survival": SURVIVAL > 0.38})
case("project/crowded_ipm_selection", lambda: project(ipm_selection(), density_dependence=crowding(ipm())))
case("project/culling_of_all", lambda: project(matrix(), density_dependence=dm.Ceiling(25)))
case("project/culling_in_an_ipm", lambda: project(ipm(), density_dependence=dm.Ceiling(25)))
case(
    "project/culling_driven_by_others",
    lambda: project(matrix(), density_dependence=dm.Ceiling(15, stages=["middle"], driven_by=["middle", "old"])),
)
case("project/culling_without_noise", lambda: project(markov(), density_dependence=dm.Ceiling(25), demographic=False))
for environment in (markov, uniform_noise, batched):
    case(
        f"project/{environment.__name__}_with_several_rules",
        lambda source: project(source, density_dependence=several_rules()),
        environment,
    )
for name in ("matrix", "uniform_noise", "catastrophes_over_matrix", "nested_catastrophes_over_normal_noise"):
    case(
        f"project/{name}_with_a_census",
        lambda source: project(source, sampling_error=census_of(matrix())),
        ENVIRONMENTS[name],
    )
for name in ("matrix", "markov", "uniform_noise"):
    case(
        f"project/{name}_with_ranges",
        lambda source: project(source, sampling_error=dm.SamplingRanges(RANGES)),
        ENVIRONMENTS[name],
    )
for name in ("markov", "sequence", "catastrophes_over_independent"):
    case(
        f"project/{name}_with_censuses_by_name",
        lambda source: project(source, sampling_error=dict(reversed(censuses().items()))),
        ENVIRONMENTS[name],
    )
case("project/list_of_censuses", lambda: project(markov(), sampling_error=list(censuses().values())))
case("project/repaired_ranges", lambda: project(matrix(), sampling_error=dm.SamplingRanges({"survival": SURVIVAL})))
case("project/unsplit_with_a_census", lambda: project(unsplit(), sampling_error=census_of(matrix()), demographic=False))
case("project/barnacles", lambda: project(chthamalus.environment(), sampling_error=chthamalus.census()))
case("project/initial_by_stage", project, matrix, initial=[10, 5, 3])
case("project/initial_by_name", project, matrix, initial={"old": 9, "young": 2})
case("project/initial_fractions", project, matrix, initial=[10.5, 5.25, 3])
case("project/large_counts", project, matrix, initial=10**6)
case("project/counts_past_exact_draws", project, matrix, initial=[1e17, 1e17, 1e17])
case("project/large_ipm_population", project, ipm, initial=5_000)
case("project/counted", project, markov, counted=["middle", "old"])
case("project/keep_stages", project, markov, keep="stages")
case("project/several_blocks", project, independent, replicates=2_600, years=2)
case("project/executor", in_threads)
case("project/risks", lambda: read_off(project(markov())))
case(
    "project/keep_summaries",
    lambda: read_off(project(markov(), keep="summaries", low_thresholds=[1, 20], high_thresholds=[45])),
)
case("project/own_totals", lambda: read_off(dm.Projection([[30, 19, 25], [30, 40, 50], [30, 22, 0]])))


def risk_sensitivity(source, **options):
    options = {"threshold": 30, "fraction": 0.2} | options
    return dm.risk_sensitivity(source, 30, 4, 60, rng=1, **options)


def by_own_function():
    def simulate(values, seed):
        return dm.project(matrix(**values), 30, 4, 60, paired=True, rng=seed)

    return dm.RiskSensitivity(simulate, {"survival": 0.9, "fecundity": 1.1}, threshold=24, fraction=0.2, rng=1)


GROUPS = {"births": "fecundity", "early survival": {"survival": ["young"]}}

for environment in (matrix, life_cycle, life_cycle_noise, seasonal, markov, uniform_noise, ipm, ipm_selection):
    case(f"risk_sensitivity/{environment.__name__}", risk_sensitivity, environment)
for name in (
    *("periodic", "batched", "random_table", "lagged_sequence", "lagged_normal", "noise_from_models"),
    *("catastrophes_over_batched", "nested_catastrophes_over_markov", "nested_catastrophes_over_normal_noise"),
):
    case(f"risk_sensitivity/{name}", risk_sensitivity, ENVIRONMENTS[name], rates=GROUPS)
case("risk_sensitivity/unsplit", risk_sensitivity, unsplit_noise, demographic=False)
case("risk_sensitivity/catastrophes_over_a_life_cycle", risk_sensitivity, partial(struck, life_cycle))
case("risk_sensitivity/groups_of_a_life_cycle", risk_sensitivity, life_cycle, rates=GROUPS)
case(
    "risk_sensitivity/life_cycle_noise_with_a_census",
    lambda: risk_sensitivity(life_cycle_noise(), sampling_error=census_of(life_cycle())),
)
case(
    "risk_sensitivity/markov_with_censuses",
    lambda: risk_sensitivity(markov(), rates=GROUPS, sampling_error=censuses()),
)
case(
    "risk_sensitivity/several_rules",
    lambda: risk_sensitivity(independent(), rates=GROUPS, density_dependence=several_rules(), threshold=22),
)
case(
    "risk_sensitivity/crowded_ipm",
    lambda: risk_sensitivity(ipm(), density_dependence=[crowding(ipm()), dm.Ceiling(32)], threshold=28),
)
case("risk_sensitivity/above", risk_sensitivity, markov, rates=GROUPS, threshold=45, above=True)
case("risk_sensitivity/fixed_and_counted", risk_sensitivity, markov, fixed_sequence=True, counted=["old"], threshold=7)
case("risk_sensitivity/no_risk", risk_sensitivity, matrix, rates=GROUPS, threshold=1)
case("risk_sensitivity/own_function", by_own_function)

# Unstructured models

UNSTRUCTURED = {
    "exponential": {"growth_rate": 1.02, "environmental_variance": 0.05},
    "ricker": {"growth_rate": 1.2, "form": "ricker", "capacity": 40, "allee": 2, "survival": 0.7},
    "beverton_holt": {"growth_rate": 1.3, "form": "beverton_holt", "capacity": 30, "lag": 2, "demographic_variance": 2},
    "ceiling": {
        "growth_rate": 1.05,
        "form": "ceiling",
        "capacity": 25,
        "environmental_variance": 0.04,
        "survival": 0.5,
    },
    "autocorrelated": {"growth_rate": 1.05, "environmental_variance": 0.04, "autocorrelation": 0.5},
    "uniform": {"growth_rate": 1.1, "environmental_variance": 0.5, "distribution": "uniform", "autocorrelation": -0.3},
    "triangular": {"growth_rate": 1.05, "environmental_variance": 0.1, "distribution": "triangular"},
    "periodic": {"growth_rate": [1.4, 0.7, 1.1], "order": "periodic", "demographic_variance": 1},
    "random": {"growth_rate": [1.8, 0.8, 1.1], "order": "random", "form": "ricker", "capacity": 40},
    "random_autocorrelated": {"growth_rate": [1.4, 0.7, 1.1], "order": "random", "autocorrelation": 0.4},
}


def unstructured(name="ricker"):
    return dm.UnstructuredModel(**UNSTRUCTURED[name])


def without_noise(model):
    return {"model": model, "next_size": model.next_size([1, 20, 80]), "sizes": model.project(10, 5)}


for name in UNSTRUCTURED:
    model = partial(unstructured, name)
    case(f"project_unstructured/{name}", dm.project_unstructured, model, initial=30, years=6, replicates=40, rng=1)
    case(
        f"unstructured_risk_sensitivity/{name}",
        lambda model: dm.unstructured_risk_sensitivity(model, 30, 6, 200, threshold=24, fraction=0.1, rng=1),
        model,
    )
for name in ("exponential", "ricker", "beverton_holt", "ceiling", "periodic"):
    case(f"unstructured/{name}", without_noise, partial(unstructured, name))
case("unstructured/replace", lambda: unstructured().replace(growth_rate=1.5))

# Fitted sizes


@cache
def size_records(**options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plants.csv"
        path.write_text(simulated_plants.simulate(plants=60, years=5, rng=1), encoding="utf-8")
        return dm.read_size_records(path, **options)


@cache
def size_fit():
    return dm.SizeFit(size_records())


def size_mesh():
    return dm.Mesh.midpoint(*size_fit().size_limits, 25)


def fitted(fit):
    rates, sizes = fit.rates, np.array([1.0, 2.5])
    return {
        "limits": fit.size_limits,
        "regressions": fit.regressions,
        "rates": rates,
        "curves": [rates.survival(sizes), rates.growth(sizes), rates.reproduction(sizes), rates.fecundity(sizes)],
        "growth_rate": rates.ipm(dm.Mesh.midpoint(*fit.size_limits, 25)).growth_rate,
    }


def normal_years():
    return dm.normal_years(size_fit().by_year(), size_mesh())


case("size_fit/records", size_records)
case("size_fit/log", fitted, size_fit)
case("size_fit/linear", lambda: fitted(dm.SizeFit(size_records(scale="linear"))))
case("size_fit/given_recruits", lambda: fitted(dm.SizeFit(size_records(), establishment=0.1, recruit_size=(1, 0.4))))
case("size_fit/bootstrap", lambda: size_fit().bootstrap(size_mesh(), "clamp", resamples=100, rng=1))
case("size_fit/by_year", lambda: size_fit().by_year())
case("size_fit/along_covariate", lambda: dict(enumerate(size_fit().along_covariate([-1, 0.5]))))
case("size_fit/normal_years", lambda: normal_years().sample(3, rng=1))
case("size_fit/growth_in_normal_years", dm.stochastic_growth, normal_years, steps=300, rng=1)

# Files and examples


def study(name):
    return dm.read_study(FOLDER / "data" / name)


for name in ("one_matrix", "years", "long_table", "records"):
    case(f"read_matrices/{name}", dm.read_matrices, path=FOLDER / "data" / f"{name}.csv")
case("examples/saiga", saiga.models)
case("examples/monkshood", monkshood.model)
case("examples/barnacle_ranges", chthamalus.ranges)
case("examples/seabream", lambda: {"estimates": seabream.load(), "draws": seabream.load().resample(3, rng=1)})


def first_year(environment):
    return next(environment.years(2, np.random.default_rng(1)))


def report():
    """A Report works only inside IPython, and takes over the display of warnings."""
    with (
        mock.patch("IPython.core.getipython.get_ipython"),
        mock.patch("IPython.get_ipython"),
        warnings.catch_warnings(),
    ):
        return Report()


OBJECTS = {
    "Report": report,
    "Report.ledger": lambda: report().ledger("saiga"),
    "MatrixModel": matrix,
    "LifeCycle": life_cycle,
    "SeasonalModel": seasonal,
    "IPM": ipm,
    "Mesh": lambda: ipm().mesh,
    "NormalSize": lambda: dm.NormalSize(2, 1),
    "UniformSize": lambda: dm.UniformSize(1, 2),
    "SizeMixture": lambda: dm.SizeMixture([(1, dm.NormalSize(2, 1))]),
    "UnstructuredModel": unstructured,
    "refine": lambda: dm.refine(ipm()),
    "project_cohort": random_cohort,
    "KernelSelection": markov,
    "KernelSelection.megamatrix": lambda: markov().megamatrix,
    "KernelSelection.years": lambda: first_year(markov()),
    "NormalParameters": normal_parameters,
    "ParameterTable": lambda: dm.ParameterTable(table()),
    "ParameterSelection": batched,
    "ParameterSelection.years": lambda: first_year(batched()),
    "RateNoise": uniform_noise,
    "RateNoise.years": lambda: first_year(uniform_noise()),
    "Catastrophes": partial(struck, matrix),
    "Catastrophes.source": lambda: struck(matrix).source,
    "Catastrophes.years": lambda: first_year(struck(uniform_noise)),
    "life_history": lambda: dm.life_history(markov()),
    "simulate_lives": lambda: dm.simulate_lives(markov(), lives=4_000, rng=1),
    "small_noise": lambda: dm.small_noise(random_table()),
    "stochastic_growth": lambda: dm.stochastic_growth(markov(), 500, rng=1),
    "stochastic_sensitivity": lambda: sensitivity(markov()),
    "stochastic_sensitivity.to_perturbation": lambda: sensitivity(markov()).to_perturbation(SURVIVAL),
    "Census": CENSUSES["known_parents"],
    "bootstrap": lambda: dm.bootstrap(census(offspring=OUTPUT), resamples=200, rng=1),
    "Ceiling": lambda: dm.Ceiling(10, stages=["old"]),
    "DensityDependence": lambda: crowding(matrix()),
    "DemographicNoise": lambda: dm.DemographicNoise(offspring=LITTERS),
    "SamplingRanges": lambda: dm.SamplingRanges(RANGES),
    "project": lambda: project(markov(), keep="stages"),
    "project.risk": lambda: project(markov()).risk(20),
    "Projection": lambda: dm.Projection([[3, 2], [3, 0]]),
    "project_unstructured": lambda: dm.project_unstructured(unstructured(), 30, 6, 40, rng=1),
    "risk_sensitivity": lambda: risk_sensitivity(markov(), rates=GROUPS),
    "read_size_records": size_records,
    "SizeFit": size_fit,
    "SizeFit.rates": lambda: size_fit().rates,
    "SizeFit.regressions": lambda: size_fit().regressions["growth"],
    "SizeFit.bootstrap": lambda: size_fit().bootstrap(size_mesh(), resamples=100, rng=1),
    "normal_years": normal_years,
    "read_study": partial(study, "records.csv"),
    "read_study.notes": lambda: study("records.csv").notes,
    "read_study.individuals": lambda: study("records.csv").individuals,
    "split_births": lambda: dm.split_births({"one": unsplit()}, ["first row"]),
    "seabream.load": seabream.load,
}

# What the released notebooks use from the examples, and what the released docs show.
EXAMPLES = {
    "carlina": ["environment"],
    "chthamalus": ["census", "environment", "model", "ranges"],
    "monkshood": ["model"],
    "saiga": ["environment", "models"],
    "seabream": ["load"],
    "simulated_plants": ["simulate"],
}
