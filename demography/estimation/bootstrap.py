"""Percentile bootstrap intervals for a matrix model estimated from a census (Caswell 2001; Arrontes 2021)."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks
from demography.checks import Array, Immutable, Seed, locked
from demography.environments.kernel_selection import KernelSelection
from demography.estimation.census import Census
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.models.spectrum import Spectrum
from demography.progress import progress

# With fewer individuals than this in a stage, a percentile interval is noticeably too narrow.
FEW_INDIVIDUALS = 20

_VECTORS = {
    "stable_structure": "stable structure",
    "reproductive_value": "reproductive value",
    "relative_reproductive_value": "relative reproductive value",
}
QUANTITIES = ("growth_rate", "matrix", "survival", "fecundity", *_VECTORS)


class Bootstrap(Immutable, Summarised):
    """The resampled values of each of `QUANTITIES`, beside the `model` estimated from the data themselves.

    "reproductive_value" has <v, w> = 1, as in a model; "relative_reproductive_value" sums to 1.
    """

    model: MatrixModel
    resamples: int
    _samples: dict[str, Array]

    def __init__(self, model: MatrixModel, survival: Array, fecundity: Array) -> None:
        samples = _quantities(survival, fecundity, model.stages)
        vars(self).update(model=model, resamples=len(survival), _samples=samples)

    def samples(self, quantity: str = "growth_rate") -> Array:
        """The value in each resample, along the first axis. It is NaN where a resample has no such eigenvector."""
        return locked(self._samples[checks.choice("quantity", quantity, QUANTITIES)])

    def estimate(self, quantity: str = "growth_rate") -> Any:
        """The value from the data themselves."""
        if checks.choice("quantity", quantity, QUANTITIES) == "relative_reproductive_value":
            return self.model.reproductive_value / self.model.reproductive_value.sum()
        return getattr(self.model, quantity)

    def _defined(self, quantity: str) -> Array:
        values = self.samples(quantity)
        defined = ~np.isnan(values.reshape(self.resamples, -1)).any(axis=1)
        if not defined.all():
            cause = (
                f"{(~defined).sum():,} of {self.resamples:,} resamples have no single {_VECTORS[quantity]}: λ is 0 in "
                "them, or their life cycle falls into parts with the same λ."
            )
            if defined.sum() < 2:
                raise ValueError(f"{cause} Check that the records link every stage to the others.")
            checks.warn(f"{cause} Its interval leaves them out, so it is too narrow.")
        return values[defined]

    def interval(self, quantity: str = "growth_rate", level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper confidence limits, entry by entry."""
        tail = (1 - checks.number("level", level, 0, 1, strict=True)) / 2
        low, high = np.quantile(self._defined(quantity), [tail, 1 - tail], axis=0)
        return (float(low), float(high)) if quantity == "growth_rate" else (low, high)

    def standard_error(self, quantity: str = "growth_rate") -> Any:
        """The standard deviation over the resamples."""
        return self._defined(quantity).std(axis=0, ddof=1)

    def table(self, levels: Iterable[float] = (0.9, 0.95)) -> Any:
        """A DataFrame of estimates and limits: λ, the entries above zero, stable structure and reproductive value."""
        import pandas as pd

        stages, (to, origin) = self.model.stages, np.nonzero(self.model.matrix)
        vectors = ("stable_structure", "reproductive_value")
        rows = ["λ", *(f"{stages[column]} → {stages[row]}" for row, column in zip(to, origin, strict=True))]
        rows += [f"{_VECTORS[name]}, {stage}" for name in vectors for stage in stages]

        def column(rate: float, matrix: Array, *others: Array) -> Array:
            return np.concatenate([[rate], matrix[to, origin], *others])

        shown = ("growth_rate", "matrix", *vectors)
        columns = {"estimate": column(*map(self.estimate, shown))}
        for level in np.atleast_1d(levels).tolist():  # type: ignore[call-overload]
            lows, highs = zip(*(self.interval(name, level) for name in shown), strict=True)
            columns |= {f"{100 * level:g}% lower": column(*lows), f"{100 * level:g}% upper": column(*highs)}
        return pd.DataFrame(columns, index=rows)

    def summary(self) -> tuple[str, dict[str, object]]:
        values: dict[str, object] = {"λ": self.model.growth_rate, "standard error": self.standard_error()}
        for level in (0.9, 0.95):
            values[f"{level:.0%} interval"] = "{:.4f} to {:.4f}".format(*self.interval(level=level))
        return f"Bootstrap of {self.resamples:,} resamples", values


def bootstrap(
    census: Census | Iterable[Census] | Mapping[Any, Census],
    *,
    resamples: int = 10_000,
    probabilities: ArrayLike | None = None,
    rng: Seed = None,
) -> Bootstrap:
    """Resample the individuals of a census, and rebuild the model from each sample.

    With a census for each environment, each is resampled on its own, and the result is for their mean matrix,
    weighted by `probabilities` (equal by default).
    """
    members = census.values() if isinstance(census, Mapping) else census if isinstance(census, Iterable) else [census]
    censuses = list(members)
    if not censuses or not all(isinstance(member, Census) for member in censuses):
        raise ValueError(
            "The bootstrap needs a Census, or one for each environment. If you have only a model and the numbers "
            "studied, use Census.from_model(model, individuals)."
        )
    resamples, generator = checks.whole_number("resamples", resamples, 100), checks.generator(rng)
    names = list(census) if isinstance(census, Mapping) else None
    environment = KernelSelection([member.model for member in censuses], probabilities, names=names)
    _warn_of_thin_data(censuses)
    survival: Any = 0
    fecundity: Any = 0
    for weight, member in zip(environment.probabilities, censuses, strict=True):
        parts = member.resample(resamples, generator)
        survival, fecundity = survival + weight * parts[0], fecundity + weight * parts[1]
    return Bootstrap(environment.mean_model, survival, fecundity)


def _warn_of_thin_data(censuses: list[Census]) -> None:
    faults = [
        f"stage {stage!r} has " + (f"only {size} individuals" if size < FEW_INDIVIDUALS else "no deaths")
        for census in censuses
        for stage, size, lived in zip(census.stages, census.individuals, census.model.survival.sum(axis=0), strict=True)
        if size < FEW_INDIVIDUALS or lived > 1 - checks.ROUNDING
    ]
    if faults:
        listed = "; ".join(faults[:3]) + (f"; and {len(faults) - 3} more" if len(faults) > 3 else "")
        checks.warn(
            f"The intervals are probably too narrow: {listed}. The bootstrap cannot draw a fate that nobody had. Merge "
            "stages or pool years."
        )


def _dominant(matrices: Array) -> tuple[Array, Array, Array]:
    """Each matrix's Perron root, its right eigenvector summing to 1, and whether the root stands clear of the rest."""
    values, vectors = np.linalg.eig(matrices)
    rows, best = np.arange(len(matrices)), values.real.argmax(axis=1)
    roots, vector = values[rows, best].real, np.abs(vectors[rows, :, best])
    clear = (roots > 1e-6) & ((np.abs(values - roots[:, None]) < 1e-3 * roots[:, None]).sum(axis=1) == 1)
    return roots, vector / vector.sum(axis=1, keepdims=True), clear


def _quantities(survival: Array, fecundity: Array, stages: tuple[str, ...]) -> dict[str, Array]:
    matrices = survival + fecundity
    roots, clear = np.empty(len(matrices)), np.empty(len(matrices), bool)
    right, left = np.empty((2, *matrices.shape[:2]))
    with progress(len(matrices), "Resamples") as bar:
        for start in range(0, len(matrices), 1000):
            rows = slice(start, start + 1000)
            roots[rows], right[rows], clear[rows] = _dominant(matrices[rows])
            left[rows] = _dominant(matrices[rows].transpose(0, 2, 1))[1]
            bar.update(len(roots[rows]))
    # Beside a repeated root, a general solver returns arbitrary vectors. Spectrum says when there are none.
    right[~clear] = left[~clear] = np.nan
    for index in np.flatnonzero(~clear):
        spectrum = Spectrum(matrices[index], stages)
        roots[index] = spectrum.root
        with suppress(ValueError):
            right[index] = spectrum.right
            left[index] = spectrum.left
    return {
        "growth_rate": roots,
        "matrix": matrices,
        "survival": survival,
        "fecundity": fecundity,
        "stable_structure": right,
        "reproductive_value": left / (left * right).sum(axis=1, keepdims=True),
        "relative_reproductive_value": left / left.sum(axis=1, keepdims=True),
    }
