"""Percentile bootstrap intervals for a model estimated from records (Caswell 2001, chapter 12; Arrontes 2021).

Draw the records again with replacement, rebuild the model, and repeat. The limits of an interval of level 1 - α are
the α/2 and 1 - α/2 quantiles of the resampled values. A few years cannot show how extreme a year may be, so where years
are resampled too, the interval of λ is widened to at least Student's, from a jackknife over the years.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, findings
from demography.checks import Array, Immutable, Seed, locked
from demography.cores import in_threads
from demography.environments.kernel_selection import KernelSelection
from demography.findings import Check, Undefined
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum
from demography.progress import progress
from demography.results import DataFrame, Result, draw, frame

MOST_ENTRIES = 10**8
BATCH_SIZE = 1_000
# The name of the check, and of the warning, that an interval may be too narrow.
THIN_DATA = "individuals for an interval"
_VECTORS = {
    "stable_structure": "stable structure",
    "reproductive_value": "reproductive value",
    "relative_reproductive_value": "relative reproductive value",
}
QUANTITIES = ("growth_rate", "matrix", "survival", "fecundity", *_VECTORS)


class Batch(NamedTuple):
    """The parts of some resampled models, each with shape (resamples, states, states)."""

    survival: Array
    fecundity: Array


class Jackknife(NamedTuple):
    """The standard error of log λ, from leaving out each of some `parts` of a study in turn."""

    standard_error: float
    parts: int

    def margin(self, level: float = 0.95) -> float:
        """Half the width of Student's interval."""
        from scipy.special import stdtrit

        return float(stdtrit(self.parts - 1, (1 + level) / 2)) * self.standard_error


Draw: TypeAlias = Callable[[int, np.random.Generator], Iterator[Batch | Undefined]]


class Resampled(ABC):
    """A `Fitted` whose sampling error comes from drawing its records again, with replacement."""

    @property
    @abstractmethod
    def model(self) -> MatrixModel:
        """The estimate from the records themselves."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Iterator[Batch | Undefined]:
        """Yield `count` resamples, a batch at a time. In place of one that has no model, yield the reason why."""

    @property
    def covers(self) -> str:
        """What the resamples cover, as the end of a sentence."""
        return "sampling error in the individuals only"

    @property
    def among_years(self) -> Jackknife | None:
        """The error from the choice of years, if those are resampled too."""
        return None

    def thin_spots(self) -> list[str]:
        """Where the records are too few for resampling to show their error."""
        return []

    def resample(self, count: int, rng: Seed = None) -> tuple[Array, Array]:
        """Survival and fecundity of `count` bootstrap samples, each with shape (count, states, states).

        A sample that gives no model, as by missing a stage, is drawn again, with a warning.
        """
        size = len(self.model.stages)
        count = checks.whole_number("The number of resamples", count, 1, MOST_ENTRIES // size**2)
        parts, filled = np.empty((2, count, size, size)), 0
        for survival, fecundity in batches(self.draw, count, checks.generator(rng), redraw=True):
            rows = slice(filled, filled + len(survival))
            parts[0, rows], parts[1, rows], filled = survival, fecundity, rows.stop
        return parts[0], parts[1]


def batches(
    draw: Draw, count: int, rng: np.random.Generator, *, redraw: bool = False, faults: list[str] | None = None
) -> Generator[Batch, None, None]:
    """Yield those of `count` resamples that give a model; with `redraw`, as many more as make up the count.

    If some give none, that is added to `faults`, or else is a warning.
    """
    wanted, failures = count, list[Undefined]()
    with progress(count, "Resamples") as bar:
        # Past a quarter, those that remain are no longer typical. A handful of draws cannot show that.
        while wanted and len(failures) <= max(count, 100) / 4:
            earlier = len(failures)
            for batch in draw(wanted, rng):
                if isinstance(batch, Undefined):
                    failures.append(batch.with_traceback(None))
                else:
                    bar.update(len(batch.survival))
                    yield batch
            tried, wanted = count + earlier, len(failures) - earlier if redraw else 0
    if failures:
        message = f"{len(failures)} of {tried} resamples could not be fitted. In the last: {failures[-1]}"
        if len(failures) > max(count, 100) / 4:
            raise Undefined(f"The data are too thin for an interval: {message}")
        report = partial(findings.warn, THIN_DATA) if faults is None else faults.append
        report(f"The interval may be too narrow: {message}")


def in_batches(survival: Array, fecundity: Array, size: int = BATCH_SIZE) -> Iterator[Batch]:
    """Divide resamples into batches that are small enough to show progress."""
    for start in range(0, len(survival), size):
        yield Batch(survival[start : start + size], fecundity[start : start + size])


def growth_verdict(low: float, high: float) -> str:
    """What an interval of λ says, as the end of a sentence that starts "The data"."""
    if low > 1:
        return "point to growth"
    return "point to decline" if high < 1 else "cannot tell growth from decline"


class Bootstrap(Immutable, Result):
    """The resampled values of each of `QUANTITIES`, beside the `model` estimated from the data themselves.

    "reproductive_value" has <v, w> = 1, as in a model; "relative_reproductive_value" sums to 1. For an IPM only
    "growth_rate" is kept. `failures` counts the resamples that gave no model, and `resamples` the others.
    """

    model: MatrixModel
    resamples: int
    failures: int
    faults: tuple[str, ...]  # why the intervals may be too narrow
    covers: str  # which sources of error
    _among_years: Jackknife | None
    _samples: dict[str, Array]

    def __init__(
        self,
        model: MatrixModel,
        draw: Draw,
        count: int,
        rng: Seed,
        faults: Iterable[str] = (),
        *,
        covers: str,
        among_years: Jackknife | None = None,
    ) -> None:
        faults, self.covers, self._among_years = list(faults), covers, among_years
        with closing(batches(draw, count, checks.generator(rng), faults=faults)) as drawn:
            if model.states.has_mesh:
                found = [_growth_rates(batch, model.stages) for batch in drawn]
            else:
                measure = partial(_quantities, stages=model.stages)
                found = list(in_threads(measure, drawn, math.ceil(count / BATCH_SIZE)))
        self._samples = {name: np.concatenate([batch[name] for batch in found]) for name in found[0]}
        self.model, self.faults = model, tuple(faults)
        self.resamples = len(self._samples["growth_rate"])
        self.failures = count - self.resamples

    def samples(self, quantity: str = "growth_rate") -> Array:
        """The value in each resample, along the first axis. It is NaN where a resample has no such eigenvector."""
        return locked(self._samples[checks.choice("quantity", quantity, self._samples)])

    def estimate(self, quantity: str = "growth_rate") -> Any:
        """The value from the data themselves."""
        if checks.choice("quantity", quantity, QUANTITIES) == "relative_reproductive_value":
            return self.model.reproductive_value / self.model.reproductive_value.sum()
        return getattr(self.model, quantity)

    def _defined(self, quantity: str) -> Array:
        """The values in the resamples that have this quantity, with a warning if some do not."""
        values = self.samples(quantity)
        defined = ~np.isnan(values.reshape(self.resamples, -1)).any(axis=1)
        if not defined.all():
            cause = (
                f"{(~defined).sum():,} of {self.resamples:,} resamples have no single {_VECTORS[quantity]}: λ is 0 in "
                "them, or their life cycle falls into parts with the same λ."
            )
            if defined.sum() < 2:
                raise Undefined(f"{cause} Check that the records link every stage to the others.")
            findings.warn("resamples left out", f"{cause} Its interval leaves them out, so it is too narrow.")
        return values[defined]

    def interval(self, quantity: str = "growth_rate", level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper confidence limits, entry by entry."""
        tail = (1 - checks.number("level", level, 0, 1, strict=True)) / 2
        low, high = np.quantile(self._defined(quantity), [tail, 1 - tail], axis=0)
        if quantity == "growth_rate" and self._among_years:
            factor = np.exp(self._among_years.margin(level))
            low, high = min(low, self.model.growth_rate / factor), max(high, self.model.growth_rate * factor)
        return (float(low), float(high)) if quantity == "growth_rate" else (low, high)

    def standard_error(self, quantity: str = "growth_rate") -> Any:
        """The standard deviation over the resamples."""
        return self._defined(quantity).std(axis=0, ddof=1)

    def interval_error(self, level: float = 0.95) -> Array:
        """The Monte Carlo standard error of each limit of λ, from the binomial error of its rank."""
        tail = (1 - checks.number("level", level, 0, 1, strict=True)) / 2
        tails = np.array([tail, 1 - tail])
        shift = 2 * np.sqrt(tails * (1 - tails) / self.resamples)
        low, high = np.quantile(self.samples(), np.clip([tails - shift, tails + shift], 0, 1))
        return (high - low) / 4

    @property
    def verdict(self) -> str:
        """What the 95% interval of λ says, as the end of a sentence that starts "The data"."""
        return growth_verdict(*self.interval())

    @property
    def checks(self) -> tuple[Check, ...]:
        message = " ".join(self.faults) or "There are enough individuals to resample."
        return (Check(THIN_DATA, not self.faults, message),)

    def table(self, levels: Iterable[float] = (0.9, 0.95)) -> DataFrame:
        """A DataFrame of estimates and limits: λ, the entries above zero, stable structure and reproductive value."""
        stages, moves = self.model.stages, np.nonzero(self.model.matrix)
        rows = {"growth_rate": ["λ"]}
        if "matrix" in self._samples:
            rows["matrix"] = [f"{stages[origin]} → {stages[to]}" for to, origin in zip(*moves, strict=True)]
            for name in ("stable_structure", "reproductive_value"):
                rows[name] = [f"{_VECTORS[name]}, {stage}" for stage in stages]

        def column(values: Iterable[Any]) -> Array:
            return np.concatenate([value[moves] if np.ndim(value) == 2 else np.ravel(value) for value in values])

        columns = {"estimate": column(map(self.estimate, rows))}
        for level in np.atleast_1d(levels).tolist():  # type: ignore[call-overload]
            lows, highs = zip(*(self.interval(name, level) for name in rows), strict=True)
            columns |= {f"{100 * level:g}% lower": column(lows), f"{100 * level:g}% upper": column(highs)}
        return frame(columns, [label for labels in rows.values() for label in labels])

    def plot(self, *, ax: Any = None) -> Any:
        """λ in the resamples, with the estimate and its 95% interval."""
        return draw(self, ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        values: dict[str, object] = {"λ": self.model.growth_rate, "standard error": self.standard_error()}
        for level in (0.9, 0.95):
            values[f"{level:.0%} interval"] = "{:.4f} to {:.4f}".format(*self.interval(level=level))
        return " ".join([f"Bootstrap of {self.resamples:,} resamples.", *self.faults]), values


class ResampledGrowth(Immutable, Result):
    """What `SizeFit.bootstrap` gives: λ in each resample that could be fitted, and its 95% percentile interval."""

    growth_rates: Array
    failures: int
    interval: Array
    interval_error: Array
    _result: Bootstrap

    def __init__(self, result: Bootstrap) -> None:
        self.growth_rates, self.failures, self._result = result.samples(), result.failures, result
        self.interval, self.interval_error = np.array(result.interval()), result.interval_error()

    def table(self) -> DataFrame:
        return self._result.table()

    def plot(self, *, ax: Any = None) -> Any:
        return self._result.plot(ax=ax)

    def summary(self) -> tuple[str, dict[str, object]]:
        return self._result.summary()


def bootstrap(
    census: Resampled | Iterable[Resampled] | Mapping[Any, Resampled],
    *,
    resamples: int = 10_000,
    probabilities: ArrayLike | None = None,
    rng: Seed = None,
    warn: bool = True,
) -> Bootstrap:
    """Resample the individuals of a `Census` or a `SizeFit`, and rebuild the model from each sample.

    With a census for each environment, each is resampled on its own, and the result is for their mean matrix,
    weighted by `probabilities` (equal by default). Turn `warn` off only if you read the result's `checks`.

    >>> import demography as dm
    >>> census = dm.Census.from_counts([[0, 0], [100, 120]], [200, 200], offspring=[0, 220])
    >>> low, high = dm.bootstrap(census, resamples=2000, rng=1).interval()
    >>> round(low, 1), round(census.model.growth_rate, 1), round(high, 1)
    (1.0, 1.1, 1.2)
    """
    given = census.values() if isinstance(census, Mapping) else census if isinstance(census, Iterable) else [census]
    members = list(given)
    if not members or not all(isinstance(member, Resampled) for member in members):
        raise ValueError(
            "The bootstrap needs a Census or a SizeFit, or one for each environment. If you have only a model and the "
            "numbers studied, use Census.from_model(model, individuals)."
        )
    names = list(census) if isinstance(census, Mapping) else None
    environment = KernelSelection([member.model for member in members], probabilities, names=names)
    kept = 1 if environment.mean_model.states.has_mesh else len(environment.mean_model.stages) ** 2
    checks.whole_number("resamples", resamples, 100)
    resamples = checks.whole_number("The number of resamples", resamples, 1, MOST_ENTRIES // kept)

    def draw_means(count: int, rng: np.random.Generator) -> Iterator[Batch]:
        weighted = zip(environment.probabilities, members, strict=True)
        means: Any = sum(weight * np.array(member.resample(count, rng)) for weight, member in weighted)
        return in_batches(*means)

    draw, years = (members[0].draw, members[0].among_years) if len(members) == 1 else (draw_means, None)
    result = Bootstrap(
        environment.mean_model, draw, resamples, rng, _thin_data(members), covers=members[0].covers, among_years=years
    )
    if checks.flag("warn", warn):
        for fault in result.faults:
            findings.warn(THIN_DATA, fault)
    return result


def _thin_data(members: list[Resampled]) -> list[str]:
    spots = [spot for member in members for spot in member.thin_spots()]
    if not spots:
        return []
    listed = "; ".join(spots[:3]) + (f"; and {len(spots) - 3} more" if len(spots) > 3 else "")
    return [
        f"The intervals are probably too narrow: {listed}. The bootstrap cannot draw a fate that nobody had. Merge "
        "stages or pool years."
    ]


def _growth_rates(batch: Batch, stages: tuple[str, ...]) -> dict[str, Array]:
    return {"growth_rate": np.array([Spectrum(matrix, stages).root for matrix in batch.survival + batch.fecundity])}


def dominant(matrices: Array) -> tuple[Array, Array, Array]:
    """Each matrix's Perron root, its right eigenvector summing to 1, and whether the root stands clear of the rest."""
    values, vectors = np.linalg.eig(matrices)
    rows, best = np.arange(len(matrices)), values.real.argmax(axis=1)
    roots, vector = values[rows, best].real, np.abs(vectors[rows, :, best])
    clear = (roots > 1e-6) & ((np.abs(values - roots[:, None]) < 1e-3 * roots[:, None]).sum(axis=1) == 1)
    return roots, vector / vector.sum(axis=1, keepdims=True), clear


def _quantities(batch: Batch, stages: tuple[str, ...]) -> dict[str, Array]:
    """Each of `QUANTITIES` for every resample in a batch."""
    matrices = batch.survival + batch.fecundity
    roots, right, clear = dominant(matrices)
    left = dominant(matrices.transpose(0, 2, 1))[1]
    # Beside a repeated root, a general solver returns arbitrary vectors. Spectrum says when there are none.
    right[~clear] = left[~clear] = np.nan
    for index in np.flatnonzero(~clear):
        spectrum = Spectrum(matrices[index], stages)
        roots[index] = spectrum.root
        with suppress(Undefined):
            right[index] = spectrum.right
            left[index] = spectrum.left
    return {
        "growth_rate": roots,
        "matrix": matrices,
        "survival": batch.survival,
        "fecundity": batch.fecundity,
        "stable_structure": right,
        "reproductive_value": left / (left * right).sum(axis=1, keepdims=True),
        "relative_reproductive_value": left / left.sum(axis=1, keepdims=True),
    }
