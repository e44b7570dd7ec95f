"""One cohort followed through its life: its sizes at each age, under constant, given or random covariates.

This is an IPM with no births, and so with no λ: n(z', a + 1) = ∫ s(z) g(z', z) n(z, a) dz, from age a to a + 1
(Heather, Childs, Darnaude & Blanchard 2018, PLoS ONE 13: e0196092).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import Array, Seed, locked
from demography.markup import format_value
from demography.models.discretisation import Arrival, Discretised, MeshFinding
from demography.models.mesh import Mesh, checked_mesh
from demography.models.size_distributions import SizeDistribution
from demography.progress import progress
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.models.size_functions import Covariates, Rate, rate

MOST_VALUES = 10**8


@dataclass(frozen=True, repr=False, eq=False)
class Cohort(Result):
    """A cohort by age. `counts[replicate, age, node]` is the share of those at the start that is alive at a node.

    `evicted[age]` is the share of the starting cohort that left the mesh on its way to that age, before correction.
    The summaries of size describe the living, pooled over the replicates; they are NaN once nobody is left.
    """

    mesh: Mesh
    counts: Array
    evicted: Array

    @property
    def ages(self) -> Array:
        return np.arange(self.counts.shape[1])

    @property
    def surviving(self) -> Array:
        """The share alive at each age."""
        return self.counts.sum(axis=2).mean(axis=0)

    @property
    def _shares(self) -> Array:
        return _ratio(self.counts.mean(axis=0), self.surviving[:, None])

    @property
    def density(self) -> Array:
        """The density over size, with shape (ages, nodes). Each row integrates to 1."""
        return self._shares / self.mesh.weights

    @property
    def mean(self) -> Array:
        """The mean size of the living at each age."""
        return self._shares @ self.mesh.nodes

    @property
    def sd(self) -> Array:
        """The standard deviation of their sizes at each age."""
        return np.sqrt((self._shares * (self.mesh.nodes - self.mean[:, None]) ** 2).sum(axis=1))

    @property
    def mean_by_replicate(self) -> Array:
        """The mean size in each run of years, with shape (replicates, ages)."""
        return _ratio(self.counts @ self.mesh.nodes, self.counts.sum(axis=2))

    @property
    def standard_error(self) -> Array:
        """The Monte Carlo error of `mean`; 0 when nothing was random."""
        replicates = len(self.counts)
        if replicates == 1:
            return np.zeros(len(self.ages))
        residuals = self.counts @ self.mesh.nodes - self.mean * self.counts.sum(axis=2)
        return _ratio(residuals.std(axis=0, ddof=1), self.surviving) / math.sqrt(replicates)

    def quantile(self, share: float) -> Array:
        """The size that this share of individuals is below, at each age."""
        share = checks.number("share", share, 0, 1, strict=True)
        passed = np.cumsum(np.pad(self._shares, ((0, 0), (1, 0))), axis=1)
        return np.array([np.interp(share, row, self.mesh.edges) if row[-1] > 0 else math.nan for row in passed])

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The prediction interval at each age: the sizes between which this share of individuals lies."""
        tail = (1 - checks.number("level", level, 0, 1, strict=True)) / 2
        return self.quantile(tail), self.quantile(1 - tail)

    def convert(self, kernel: Rate, mesh: Mesh, *, eviction: str = "renormalise") -> "Cohort":
        """The same cohort in another measure of size, on `mesh`. `kernel(y, z)` is the density of y at size z."""
        step = Discretised(Arrival("the kernel", kernel, self.mesh.nodes, checked_mesh(mesh), eviction, Covariates()))
        checks.whole_number("Replicates times ages times nodes", self.counts[..., 0].size * len(mesh), 1, MOST_VALUES)
        pooled = self.counts.mean(axis=0)
        _warn([problem for counts in pooled for problem in _problems(step, counts)])
        evicted = self.evicted + pooled @ step.evicted
        return replace(self, mesh=mesh, counts=locked(self.counts @ step.matrix.T), evicted=locked(evicted))

    def table(self) -> DataFrame:
        """A row for each age, with the mean and sd of size, the limits that hold 95% of sizes, and the share alive."""
        lower, upper = self.interval()
        columns = {"mean": self.mean, "sd": self.sd, "95% lower": lower, "95% upper": upper, "alive": self.surviving}
        if len(self.counts) > 1:
            columns["Monte Carlo error of the mean"] = self.standard_error
        return frame(columns, self.ages, "age")

    def plot(self, *, size: str = "Size", ax: Any = None) -> Any:
        """Draw the distribution of size at each age."""
        return draw(self, size=size, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        runs = f", pooled over {len(self.counts):,} runs of years" if len(self.counts) > 1 else ""
        return f"Cohort: mean size (sd) and share alive{runs}", {
            f"age {age}": f"{format_value(mean)} ({format_value(sd)}), {alive:.1%} alive"
            for age, mean, sd, alive in zip(self.ages, self.mean, self.sd, self.surviving, strict=True)
        }


def project_cohort(
    *,
    initial: Rate,
    growth: Rate,
    mesh: Mesh,
    years: int,
    survival: Rate = 1,
    covariates: Mapping[str, Any] | None = None,
    eviction: str = "renormalise",
    replicates: int = 200,
    rng: Seed = None,
) -> Cohort:
    """Follow a cohort from age 0 to `years`: n(z', a + 1) = ∫ s(z) g(z', z) n(z, a) dz, with no births.

    `initial` is the density of size at age 0: a function of size, or a ready-made distribution. Each covariate is

    a single value    the same in every year
    a series          `years` values; value a drives the step from age a to a + 1, and the first also sets `initial`
    a function(rng)   that draws such a series; it is called for each of `replicates` runs of years
    """
    mesh = checked_mesh(mesh)
    years = checks.whole_number("years", years, 1, 10_000)
    replicates, generator = checks.whole_number("replicates", replicates, 2), checks.generator(rng)
    given = Covariates(covariates).values
    runs = replicates if any(map(callable, given.values())) else 1
    checks.whole_number("Replicates times ages times nodes", runs * (years + 1) * len(mesh), 1, MOST_VALUES)
    counts, evicted = np.empty((runs, years + 1, len(mesh))), np.zeros(years + 1)
    problems: list[MeshFinding] = []
    with progress(runs, "Cohorts") as bar:
        for run in counts:
            previous = None
            for age, values in enumerate(_yearly(given, years, generator)):
                if previous is None or any(values[name] is not previous[name] for name in values):
                    year, previous = Covariates(values), values
                    alive = rate("survival", survival, mesh.nodes, year, chance=True)
                    step = Discretised(Arrival("growth", growth, mesh.nodes, mesh, eviction, year), step=True)
                if age == 0:
                    start = _start(initial, mesh, eviction, year)
                    year.check_used()
                    run[0] = start.matrix[:, 0]
                    evicted[0] += start.evicted[0]
                    problems += _problems(start, np.ones(1))
                survivors = alive * run[age]
                run[age + 1] = step.matrix @ survivors
                evicted[age + 1] += step.evicted @ survivors
                problems += _problems(step, survivors)
            bar.update(1)
    _warn(problems)
    return Cohort(mesh, locked(counts), locked(evicted / runs))


def _yearly(given: Mapping[str, Any], years: int, rng: np.random.Generator) -> Iterator[dict[str, Any]]:
    """The covariates of each year of one run."""
    series = {}
    for name, value in given.items():
        if not callable(value) and np.ndim(value) == 0:
            series[name] = [value] * years
            continue
        values = np.asarray(value(rng) if callable(value) else value)
        if values.shape != (years,):
            advice = f"Return {years} values, as in rng.normal(20, 1, {years})." if callable(value) else ""
            raise ValueError(
                f"The covariate {name!r} has shape {values.shape}, but there are {years} years. "
                + (advice or "Give one value, or one for each year.")
            )
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise ValueError(f"The covariate {name!r} is missing in year {np.isfinite(values).argmin()}. Fill it in.")
        series[name] = values.tolist()
    return ({name: values[year] for name, values in series.items()} for year in range(years))


def _start(initial: Rate, mesh: Mesh, eviction: str, covariates: Covariates) -> Discretised:
    """The sizes at age 0, as a transition from a parent whose size plays no part."""
    if isinstance(initial, SizeDistribution):
        density: Rate = initial
        ends = initial.at("initial", mesh.nodes[[0, -1]], covariates).cdf(mesh.edges[:, None])
        if not np.allclose(ends[:, 0], ends[:, 1]):
            raise ValueError("initial depends on a previous size, but age 0 has none. Give it fixed parameters.")
    elif callable(initial):
        rate("initial", initial, mesh.nodes, covariates)  # so that any error speaks of one size, not two
        bound = covariates.bind(initial, 1)

        def density(size: Array, parent: Array) -> Any:
            return bound(size)

        covariates = Covariates()
    else:
        raise ValueError(
            f"initial is of type {type(initial).__name__}. Give the density of size at age 0, such as NormalSize(2, 1)."
        )
    return Discretised(Arrival("initial", density, mesh.nodes[:1], mesh, eviction, covariates))


def _problems(step: Discretised, counts: Array) -> list[MeshFinding]:
    """The warnings about the mesh, for only those sizes that the cohort has reached."""
    return step.problems(counts / max(counts.sum(), 1e-300), lambda: np.ones(len(counts)))


def _warn(problems: list[MeshFinding]) -> None:
    """Issue the last warning of each name, since every age may repeat it."""
    for problem in {problem.name: problem for problem in problems}.values():
        findings.issue(problem)


def _ratio(top: Array, bottom: Array) -> Array:
    """The ratio, or NaN where the denominator is 0."""
    return top / np.where(bottom > 0, bottom, math.nan)
