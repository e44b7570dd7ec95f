"""Carline thistle, which flowers once and dies: the stochastic IPM of Ellner, Childs & Rees (2016, chapter 7)."""

import csv
import math
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.environments.parameter_distributions import NormalParameters
from demography.environments.parameter_selection import ParameterSelection
from demography.examples import published_rows
from demography.findings import Refusal
from demography.models.ipm import IPM
from demography.models.mesh import Mesh

SMALLEST, LARGEST = 1.5, 5.0
# The headings of the authors' stored output, and their names here.
STORED_COLUMNS = {
    "surv.int": "survival_intercept",
    "surv.z": "survival_slope",
    "flow.int": "flowering_intercept",
    "flow.z": "flowering_slope",
    "grow.int": "growth_intercept",
    "grow.z": "growth_slope",
    "grow.sd": "growth_sd",
    "rcsz.int": "recruit_size",
    "rcsz.sd": "recruit_sd",
    "seed.int": "seed_intercept",
    "seed.z": "seed_slope",
    "p.r": "establishment",
    "lambda.i": "growth_rate",
}


@cache
def _constants() -> dict[str, float]:
    return {row["name"]: float(row["mean"]) for row in published_rows("carlina", "parameters.csv") if not row["sd"]}


def parameters(*, noise: float = 1, correlation: float | None = None, autocorrelation: float = 0) -> NormalParameters:
    """The six parameters that vary. `noise` scales every sd; `correlation` is that of growth with recruits' size."""
    scale = checks.number("noise", noise, 0, 3)
    rows = [row for row in published_rows("carlina", "parameters.csv") if row["sd"]]
    pairs = {(row["name"], row["correlated_with"]): float(row["correlation"]) for row in rows if row["correlation"]}
    return NormalParameters(
        {row["name"]: float(row["mean"]) for row in rows},
        {row["name"]: scale * float(row["sd"]) for row in rows},
        correlations=pairs if correlation is None else dict.fromkeys(pairs, correlation),
        autocorrelation=autocorrelation,
    )


def environment(
    *,
    noise: float = 1,
    correlation: float | None = None,
    autocorrelation: float = 0,
    nodes: int = 100,
    largest: float = LARGEST,
) -> ParameterSelection:
    """The thistle's years, on a midpoint mesh that loses evicted plants. The book's mesh ends too soon, at 5."""
    nodes, largest = checks.whole_number("nodes", nodes, 20, 1_000), checks.number("largest", largest, LARGEST, 7)
    yearly = parameters(noise=noise, correlation=correlation, autocorrelation=autocorrelation)
    build = partial(model, nodes=nodes, largest=largest)
    return ParameterSelection(build, yearly, batch=partial(_matrices, mesh=Mesh.midpoint(SMALLEST, largest, nodes)))


def model(year: Mapping[str, float], *, nodes: int = 100, largest: float = LARGEST) -> IPM:
    """The IPM for one year's parameters."""
    values = {**_constants(), **year}
    return IPM(
        survival=lambda z: _rates(values, z)[0],
        growth=lambda z_next, z: _normal(
            z_next, values["growth_intercept"] + values["growth_slope"] * z, values["growth_sd"]
        ),
        fecundity=lambda z: _rates(values, z)[1],
        offspring=lambda z_next, z: _normal(z_next, values["recruit_size"], values["recruit_sd"]),
        mesh=Mesh.midpoint(SMALLEST, largest, nodes),
        eviction="lose",
    )


def stored_years(path: str | Path) -> list[dict[str, float]]:
    """Each year's parameters and its `growth_rate`, from a CSV of the output that the book's authors stored."""
    with Path(path).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = list(csv.DictReader(file, restval=""))
    remedy = f"Give a CSV with a number under each of {', '.join(STORED_COLUMNS)}."
    if not rows:
        raise Refusal("no rows", f"{path} has no rows. {remedy}", parameters=["stored_years"])
    try:
        return [{name: float(row[heading]) for heading, name in STORED_COLUMNS.items()} for row in rows]
    except (KeyError, ValueError) as error:
        text = f"{path} lacks a column or a number ({error}). {remedy}"
        raise Refusal("not the stored output", text, parameters=["stored_years"]) from None


def _normal(x: Any, mean: Any, sd: float) -> Array:
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def _rates(values: Mapping[str, Any], z: Array) -> tuple[Array, Array]:
    """The chance of surviving without flowering, and the recruits for each plant."""
    survives = 1 / (1 + np.exp(-values["survival_intercept"] - values["survival_slope"] * z))
    odds = np.exp(values["flowering_intercept"] + values["flowering_slope"] * z)
    stays = survives / (1 + odds)
    return stays, stays * odds * (values["establishment"] * np.exp(values["seed_intercept"] + values["seed_slope"] * z))


def _matrices(years: Mapping[str, Array], *, mesh: Mesh) -> tuple[Array, Array]:
    """The survival and fecundity matrices of `model`, for many years at once: five times as fast as `model` alone."""
    values: dict[str, Any] = {**_constants(), **{name: column[:, None] for name, column in years.items()}}
    z, nodes, width, sd = mesh.nodes, len(mesh), mesh.weights[0], values["growth_sd"]
    stays, recruits = _rates(values, z)
    # A larger mean would overflow the powers below. It lies over 16 sds above the mesh, so nobody stays either way.
    highest = z[0] + 700 * sd**2 / (mesh.upper - mesh.lower)
    mean = np.minimum(values["growth_intercept"] + values["growth_slope"] * z, highest)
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
