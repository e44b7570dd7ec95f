"""Carline thistle, which flowers once and dies: the stochastic IPM of Ellner, Childs & Rees (2016, chapter 7)."""

import csv
import math
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters
from demography.environments.parameter_selection import ParameterSelection
from demography.io.bundled import bundled
from demography.models.ipm import IPM
from demography.models.mesh import Mesh

SMALLEST, LARGEST = 1.5, 5.0


@cache
def _table() -> tuple[dict[str, str], ...]:
    lines = bundled("data", "carlina", "parameters.csv").read_text(encoding="utf-8").splitlines()
    return tuple(csv.DictReader(line for line in lines if not line.startswith("#")))


@cache
def _constants() -> dict[str, float]:
    return {row["name"]: float(row["mean"]) for row in _table() if not row["sd"]}


@cache
def _mesh(nodes: int) -> Mesh:
    return Mesh.midpoint(SMALLEST, LARGEST, nodes)


def parameters(*, noise: float = 1, correlation: float | None = None, autocorrelation: float = 0) -> NormalParameters:
    """The six that vary. `noise` multiplies every sd; `correlation` replaces that of growth with recruits' size."""
    scale, rows = checks.number("noise", noise, 0, 3), [row for row in _table() if row["sd"]]
    pairs = {(row["name"], row["correlated_with"]): float(row["correlation"]) for row in rows if row["correlation"]}
    return NormalParameters(
        {row["name"]: float(row["mean"]) for row in rows},
        {row["name"]: scale * float(row["sd"]) for row in rows},
        correlations=pairs if correlation is None else dict.fromkeys(pairs, correlation),
        autocorrelation=autocorrelation,
    )


def environment(
    *, noise: float = 1, correlation: float | None = None, autocorrelation: float = 0, nodes: int = 100
) -> ParameterSelection:
    """Parameter selection, on a midpoint mesh from which evicted plants are lost."""
    nodes = checks.whole_number("nodes", nodes, 20, 1_000)
    yearly = parameters(noise=noise, correlation=correlation, autocorrelation=autocorrelation)
    return ParameterSelection(partial(model, nodes=nodes), yearly, batch=partial(_matrices, nodes=nodes))


def model(year: Mapping[str, float], *, nodes: int = 100) -> IPM:
    """The IPM for one year's parameters."""
    values = {**_constants(), **year}
    return IPM(
        survival=lambda z: _rates(values, z)[0],
        growth=lambda z_next, z: _normal(
            z_next, values["growth_intercept"] + values["growth_slope"] * z, values["growth_sd"]
        ),
        fecundity=lambda z: _rates(values, z)[1],
        offspring=lambda z_next, z: _normal(z_next, values["recruit_size"], values["recruit_sd"]),
        mesh=_mesh(nodes),
        eviction="lose",
    )


def _normal(x: Any, mean: Any, sd: float) -> Array:
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def _rates(values: Mapping[str, Any], z: Array) -> tuple[Array, Array]:
    """The chance of surviving without flowering, and the recruits for each plant."""
    survives = 1 / (1 + np.exp(-values["survival_intercept"] - values["survival_slope"] * z))
    odds = np.exp(values["flowering_intercept"] + values["flowering_slope"] * z)
    stays = survives / (1 + odds)
    return stays, stays * odds * (values["establishment"] * np.exp(values["seed_intercept"] + values["seed_slope"] * z))


def _matrices(years: Mapping[str, Array], *, nodes: int) -> tuple[Array, Array]:
    """The survival and fecundity matrices of `model`, for many years at once."""
    values: dict[str, Any] = {**_constants(), **{name: column[:, None] for name, column in years.items()}}
    z, width, sd = _mesh(nodes).nodes, (LARGEST - SMALLEST) / nodes, values["growth_sd"]
    stays, recruits = _rates(values, z)
    mean = values["growth_intercept"] + values["growth_slope"] * z
    # Exponentials cost the most. On an even mesh, a normal density at node i is that at node 0, times the i-th power
    # of a ratio for the column, times a factor for the row. So each column needs only two, and doubling does the rest.
    survival = np.empty((nodes, len(mean), nodes))
    survival[0] = stays * width * _normal(z[0], mean, sd)
    ratio, filled = np.exp((mean - z[0]) * (width / sd**2)), 1
    while filled < nodes:
        ratio = ratio if filled == 1 else ratio**2
        np.multiply(survival[: min(filled, nodes - filled)], ratio, out=survival[filled : 2 * filled])
        filled *= 2
    survival *= np.exp(-0.5 * ((z - z[0]) / sd) ** 2)[:, None, None]
    sizes = width * _normal(z, values["recruit_size"], values["recruit_sd"])
    return survival.transpose(1, 0, 2), np.einsum("yi,yj->yij", sizes, recruits)
