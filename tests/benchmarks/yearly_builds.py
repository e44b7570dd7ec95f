"""100-node IPMs as people write them. Each comes with a function that makes the same year's kernel in plain NumPy."""

import io

import numpy as np
import pandas as pd

import demography as dm
from demography.examples import carlina, simulated_plants

MESH = dm.Mesh.midpoint(1.5, 5, 100)
Z, WIDTH = MESH.nodes, 0.035
GROWTH_SD, RECRUIT_SD = 0.2847, 0.4988


def bell(x, mean, sd):
    return np.exp(-0.5 * ((x - mean) / sd) ** 2)


def shares(x, mean, sd):
    heights = bell(x, mean, sd)
    return heights / heights.sum(axis=0)


def survives(year, z):
    return 1 / (1 + np.exp(-year["survival_intercept"] - year["survival_slope"] * z))


def flowers(year, z):
    return 1 / (1 + np.exp(-year["flowering_intercept"] - 3.883 * z))


def grown(year, z):
    return year["growth_intercept"] + year["growth_slope"] * z


def stays(year, z):
    return survives(year, z) * (1 - flowers(year, z))


def recruits(year, z):
    return survives(year, z) * flowers(year, z) * np.exp(1 + 2 * z) * 0.00095


def carlina_kernel(year):
    alive, flowering = survives(year, Z), flowers(year, Z)
    staying = alive * (1 - flowering) * (WIDTH / (GROWTH_SD * np.sqrt(2 * np.pi)))
    sizes = bell(Z, year["recruit_size"], RECRUIT_SD) * (WIDTH / (RECRUIT_SD * np.sqrt(2 * np.pi)))
    births = np.outer(sizes, alive * flowering * np.exp(1 + 2 * Z) * 0.00095)
    return bell(Z[:, None], grown(year, Z), GROWTH_SD) * staying + births


def ready_made():
    def build(year):
        return dm.IPM(
            survival=lambda z: stays(year, z),
            growth=dm.NormalSize(lambda z: grown(year, z), GROWTH_SD),
            fecundity=lambda z: recruits(year, z),
            offspring=dm.NormalSize(year["recruit_size"], RECRUIT_SD),
            mesh=dm.Mesh.midpoint(1.5, 5, 100),
            warn=False,
        )

    def kernel(year):
        births = np.outer(shares(Z, year["recruit_size"], RECRUIT_SD), recruits(year, Z))
        return shares(Z[:, None], grown(year, Z), GROWTH_SD) * stays(year, Z) + births

    return dm.ParameterSelection(build, carlina.parameters()), kernel


def seed_bank():
    def build(year):
        seedlings = dm.NormalSize(year["recruit_size"], RECRUIT_SD)
        growth = dm.NormalSize(lambda z: grown(year, z), GROWTH_SD)
        return dm.GeneralIPM(
            states={"seed": None, "plant": MESH},
            survival=[
                dm.Flow("plant", "plant", lambda z: stays(year, z), growth),
                dm.Flow("seed", "seed", 0.3),
                dm.Flow("seed", "plant", 0.2, seedlings),
            ],
            fecundity=[
                dm.Flow("plant", "plant", lambda z: recruits(year, z), seedlings),
                dm.Flow("plant", "seed", lambda z: 2 * recruits(year, z)),
            ],
            warn=False,
        )

    def kernel(year):
        matrix, births = np.empty((101, 101)), recruits(year, Z)
        seedlings = shares(Z, year["recruit_size"], RECRUIT_SD)
        matrix[1:, 1:] = shares(Z[:, None], grown(year, Z), GROWTH_SD) * stays(year, Z) + np.outer(seedlings, births)
        matrix[0, 0], matrix[1:, 0], matrix[0, 1:] = 0.3, 0.2 * seedlings, 2 * births
        return matrix

    return dm.ParameterSelection(build, carlina.parameters()), kernel


def fitted_years(curves):
    table = pd.read_csv(io.StringIO(simulated_plants.simulate(600, rng=1)), comment="#")
    fit = dm.SizeFit(table, curves=curves, warn=False)
    return dm.Mesh.midpoint(*fit.size_limits, 100), fit.by_year()


def fitted_rates():
    mesh, yearly = fitted_years("linear")
    z, usual = mesh.nodes, next(iter(yearly.values())).parameters

    def kernel(year):
        values = usual | year
        names = ("survival", "growth", "reproduction", "offspring")
        alive, mean, breeding, litter = (values[f"{name}_intercept"] + values[f"{name}_slope"] * z for name in names)
        births = np.exp(litter) / (1 + np.exp(-breeding)) * values["establishment_root"] ** 2
        sizes = shares(z, values["recruit_intercept"], values["recruit_sd"])
        return shares(z[:, None], mean, values["growth_sd"]) / (1 + np.exp(-alive)) + np.outer(sizes, births)

    return dm.normal_years(yearly, mesh), kernel


def fitted_curves():
    """Splines that each year shifts. The loop evaluates them, and the recruits' sizes, only once."""
    mesh, yearly = fitted_years("flexible")
    z, edges = mesh.nodes, mesh.edges[:, None]
    rates = next(iter(yearly.values())).with_parameters({"survival_shift": 0, "growth_shift": 0})
    odds, births = 1 / rates.survival(z) - 1, rates.births(z)
    mean, sd = rates.growth(z), rates.sd("growth", z)

    def sizes(rate, mean, sd):
        passed = rates.shapes[rate].cdf((edges - mean) / (sd * rates.parameters[f"{rate}_narrowing"]), z)
        inside = np.maximum(np.diff(passed, axis=0), 0)
        return inside / inside.sum(axis=0)

    newborn = sizes("recruit", rates.at("recruit", z), rates.sd("recruit", z)) * births

    def kernel(year):
        alive = 1 / (1 + odds * np.exp(-year["survival_shift"]))
        return sizes("growth", mean + year["growth_shift"] * sd, sd) * alive + newborn * year["establishment_root"] ** 2

    def build(year):
        return rates.with_parameters(year).ipm(mesh, warn=False)

    means = {"survival_shift": 0, "growth_shift": 0, "establishment_root": 0.27}
    sds = {"survival_shift": 0.2, "growth_shift": 0.2, "establishment_root": 0.04}
    return dm.ParameterSelection(build, dm.NormalParameters(means, sds)), kernel


BUILDS = {
    "`NormalSize`": ready_made,
    "densities as formulas": lambda: (dm.ParameterSelection(carlina.model, carlina.parameters()), carlina_kernel),
    "a general IPM with a seed bank": seed_bank,
    "fitted straight lines": fitted_rates,
    "fitted curves": fitted_curves,
    "`batch`": lambda: (carlina.environment(), carlina_kernel),
}
