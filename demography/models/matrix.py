"""A structured population model: a pair of matrices, survival and fecundity."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import ROUNDING, Array, Immutable, locked
from demography.markup import html_table, text_table
from demography.models.mesh import Mesh
from demography.models.spectrum import Spectrum, reachable

MOST_STAGES_SHOWN = 25


class MatrixModel(Immutable):
    """The model n(t + 1) = A n(t), with A = survival + fecundity. Columns are "from" and rows are "to".

    Give `matrix` alone, or `survival` and `fecundity`, which lifespans, R0 and demographic noise need.
    Formulas follow Caswell (2001), Matrix Population Models.
    """

    matrix: Array
    stages: tuple[str, ...]
    mesh: Mesh | None
    _parts: tuple[Array, Array] | None

    def __init__(
        self,
        matrix: ArrayLike | None = None,
        *,
        survival: ArrayLike | None = None,
        fecundity: ArrayLike | None = None,
        stages: Iterable[object] | None = None,
    ) -> None:
        inputs = {"matrix": matrix, "survival": survival, "fecundity": fecundity}
        given = {name: values for name, values in inputs.items() if values is not None}
        if list(given) not in (["matrix"], ["survival", "fecundity"]):
            raise ValueError(f"Got {' and '.join(given) or 'nothing'}. Give matrix alone, or survival and fecundity.")
        arrays = [_square(name, values) for name, values in given.items()]
        if arrays[0].shape != arrays[-1].shape:
            raise ValueError(
                f"survival has {len(arrays[0])} stages but fecundity {len(arrays[1])}. Give both the same."
            )
        table_labels = _table_labels(given)
        names = checks.labels("stages", table_labels if stages is None else stages, len(arrays[0]))
        if table_labels and table_labels != list(names) and sorted(table_labels) == sorted(names):
            raise ValueError(
                f"The table has the stages {table_labels}, and entries are taken by position. Give them in the order "
                f"{list(names)}, as in table.loc[stages, stages]."
            )
        for name, values in zip(given, arrays, strict=True):
            _check_entries(name, values, names)
        if survival is not None:
            _check_survival(arrays[0], names)
        self._store(arrays, names, None)

    def _store(self, arrays: Sequence[Array], stages: tuple[str, ...], mesh: Mesh | None) -> None:
        """Take ownership of (matrix,) or (survival, fecundity), unchecked."""
        parts = (locked(arrays[0]), locked(arrays[1])) if len(arrays) == 2 else None
        matrix = arrays[0] if parts is None else parts[0] + parts[1]
        vars(self).update(matrix=locked(matrix), _parts=parts, stages=stages, mesh=mesh)

    @staticmethod
    def _derived(arrays: Sequence[Array], stages: tuple[str, ...], mesh: Mesh | None = None) -> "MatrixModel":
        """A model from (matrix,) or (survival, fecundity) that the package computed from checked models."""
        model = object.__new__(MatrixModel)
        model._store(arrays, stages, mesh)
        return model

    @property
    def is_split(self) -> bool:
        """Whether survival and fecundity are known apart."""
        return self._parts is not None

    def split(self, purpose: str) -> tuple[Array, Array]:
        if self._parts is None:
            raise ValueError(
                f"{purpose} needs survival and fecundity apart, but this model has only their sum. "
                "Build it with MatrixModel(survival=U, fecundity=F)."
            )
        return self._parts

    @property
    def survival(self) -> Array:
        """U: the chance of surviving and moving from each stage to each."""
        return self.split("The survival matrix")[0]

    @property
    def fecundity(self) -> Array:
        """F: the recruits to each stage for one individual in each."""
        return self.split("The fecundity matrix")[1]

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum(self.matrix, self.stages)

    @property
    def growth_rate(self) -> float:
        """λ, the dominant eigenvalue."""
        return self._spectrum.root

    @property
    def period(self) -> int:
        """The length of the cycle that the structure settles into; 1 when it converges."""
        return self._spectrum.period

    def _cycle_note(self) -> str:
        return f"This population cycles with period {self.period}: it does not converge to its stable structure."

    @property
    def stable_structure(self) -> Array:
        """w, the right eigenvector, summing to 1."""
        if self.period > 1:
            checks.warn(f"{self._cycle_note()} Read that as an average over the cycle.")
        return locked(self._spectrum.right)

    @property
    def reproductive_value(self) -> Array:
        """v, the left eigenvector, with <v, w> = 1."""
        return locked(self._spectrum.left)

    @property
    def damping_ratio(self) -> float:
        """λ / |λ2|: how fast the structure converges. It is 1 for a population that cycles."""
        self._spectrum._refuse_zero_root()
        second = self._spectrum.second_modulus
        return self.growth_rate / second if second else math.inf

    @cached_property
    def sensitivity(self) -> Array:
        """∂λ/∂A[i, j] = v[i] w[j]."""
        return locked(np.outer(self._spectrum.left, self._spectrum.right))

    @cached_property
    def elasticity(self) -> Array:
        """∂log λ/∂log A[i, j]. The entries sum to 1."""
        return locked(self.sensitivity * self.matrix / self.growth_rate)

    @property
    def _widths(self) -> Array:
        return np.ones(len(self.stages)) if self.mesh is None else self.mesh.weights

    @property
    def stable_density(self) -> Array:
        """The stable structure as a density over size. Without a mesh, each stage has width 1."""
        return self.stable_structure / self._widths

    @property
    def kernel(self) -> Array:
        """k(z', z): the matrix as a density over next size."""
        return self.matrix / self._widths[:, None]

    @property
    def sensitivity_surface(self) -> Array:
        """s(z', z) = v(z') w(z), which does not depend on the mesh."""
        return self.sensitivity / self._widths

    @property
    def elasticity_surface(self) -> Array:
        """e(z', z), which does not depend on the mesh and integrates to 1."""
        return self.elasticity / np.outer(self._widths, self._widths)

    @cached_property
    def _mortal_survival(self) -> Array:
        """U, refused if some lives never end."""
        survival = self.split("The fundamental matrix")[0]
        for index in np.flatnonzero(~reachable(survival.T > 0, survival.sum(axis=0) < 1 - 1e-12)):
            raise ValueError(
                f"Individuals in stage {self.stages[index]!r} never die: survival is 1 there and in every stage that "
                "they can reach, so lifespans and R0 are infinite. Give one of those stages a survival below 1."
            )
        return survival

    @cached_property
    def fundamental_matrix(self) -> Array:
        """N = (I - U)⁻¹: the mean time spent in each stage (rows) from each starting stage (columns)."""
        from scipy.linalg import inv

        survival = self._mortal_survival
        times = inv(np.eye(len(survival)) - survival, overwrite_a=True, check_finite=False)
        if times.min() < -ROUNDING * np.abs(times).max():
            worst = self.stages[survival.sum(axis=0).argmax()]
            raise ValueError(f"Survival sums to more than 1 at {worst!r}, so lifespans are undefined. Use more nodes.")
        return locked(np.abs(times, out=times))

    def _over_life(self, start: Array, *, rate: float = 1, backwards: bool = False) -> Array:
        """The sum over ages t of (U / rate)^t `start`; with `backwards`, of `start` (U / rate)^t."""
        if rate == 1:
            return start @ self.fundamental_matrix if backwards else self.fundamental_matrix @ start
        system = np.eye(len(start)) - self.survival / rate
        return np.linalg.solve(system.T if backwards else system, start)

    @cached_property
    def _generations(self) -> Spectrum:
        """The spectrum of F N. Its right eigenvector is the long-run distribution of newborns over generations."""
        fecundity = self.split("The net reproductive rate")[1]
        newborn = fecundity.any(axis=1)
        generation = np.zeros_like(fecundity)
        generation[newborn] = fecundity[newborn] @ self.fundamental_matrix
        return Spectrum(generation, self.stages, "R0")

    @property
    def net_reproductive_rate(self) -> float:
        """R0, the dominant eigenvalue of F N: growth from one generation to the next."""
        return self._generations.root

    def generation_time(self, kind: str = "replacement", *, census_offset: float = 1) -> float:
        """A generation time, in projection intervals.

        "replacement"  log R0 / log λ, the time to grow by the factor R0
        "cohort"       μ1, the mean age at which a cohort has its offspring
        "parent_age"   Ā, the mean age of the parents of this year's newborns at the stable structure

        `census_offset` is c, the age at which births in an individual's first interval count: 0 at its start, 1 at
        its end. "replacement" does not involve it.
        """
        checks.choice("kind", kind, ("replacement", "cohort", "parent_age"))
        offset = checks.number("census_offset", census_offset, 0, 1)
        survival, fecundity = self.split("A generation time")
        if self.net_reproductive_rate == 0:
            raise ValueError("R0 is 0: no newborn ever has offspring, so there is no generation time. Check fecundity.")
        births = fecundity.sum(axis=0)
        if kind == "cohort":
            lived = self._over_life(self._generations.right)
            return float(births @ self._over_life(survival @ lived) / (births @ lived)) + offset
        rate, structure = self.growth_rate, self._spectrum.right
        if kind == "replacement" and abs(math.log(rate)) > 1e-8:
            return math.log(self.net_reproductive_rate) / math.log(rate)
        if not self._spectrum.left @ fecundity @ structure > 0:
            raise ValueError(
                f"λ = {rate:.6g} is the survival of stages that leave no descendants, so the stable population has no "
                'parents to average over. Use kind="cohort", or leave those stages out.'
            )
        if kind == "replacement":
            return float(rate / (self._spectrum.left @ fecundity @ structure))  # the limit as λ goes to 1
        # With V = U/λ and M = (I - V)⁻¹, M F w = λ w, so 1'FMVMψ / 1'FMψ needs one solve.
        aged = self._over_life(survival @ structure / rate, rate=rate)
        return float(births @ aged / (births @ structure)) + offset

    def project(self, initial: ArrayLike, years: int) -> Array:
        """The counts in each stage from year 0 to `years`, with shape (years + 1, stages)."""
        years = checks.whole_number("years", years, 0, 10**8 // len(self.stages))
        counts = np.empty((years + 1, len(self.stages)))
        counts[0] = matching.amounts("initial", initial, self.stages)
        with np.errstate(over="ignore", invalid="ignore"):
            for year in range(years):
                counts[year + 1] = self.matrix @ counts[year]
        for overflow in np.flatnonzero(~np.isfinite(counts).all(axis=1)):
            raise ValueError(f"The population passes the largest number, 1e308, in year {overflow}. Use fewer years.")
        return counts

    def _table(self) -> tuple[list[str], list[list[Any]], str]:
        caption = f"{type(self).__name__} with {len(self.stages)} {'stages' if self.mesh is None else 'nodes'}"
        caption += f", λ = {self.growth_rate:.4f}." + (f" {self._cycle_note()}" if self.period > 1 else "")
        if self.mesh is not None or len(self.stages) > MOST_STAGES_SHOWN:
            return [], [], f"{caption} The entries are in .matrix."
        rows = [[stage, *row] for stage, row in zip(self.stages, self.matrix, strict=True)]
        return ["to \\ from", *self.stages], rows, caption

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())


def _square(name: str, values: ArrayLike) -> Array:
    result = checks.array(name, values)
    if result.ndim != 2 or result.shape[0] != result.shape[1] or result.size == 0:
        raise ValueError(
            f"{name} has shape {result.shape}, which is not square. Give a row and a column for each stage."
        )
    return result


def _table_labels(given: dict[str, Any]) -> list[str] | None:
    """The stage names on any DataFrames, which must agree: entries are taken by position."""
    axes = [list(axis) for values in given.values() if hasattr(values, "columns") for axis in values.axes]
    named = [axis for axis in axes if all(isinstance(name, str) for name in axis)]
    for axis in named:
        if axis != named[0]:
            raise ValueError(f"The tables' labels differ: {named[0]} and {axis}. Use one order for rows and columns.")
    return named[0] if named else None


def _check_entries(name: str, values: Array, stages: Sequence[str]) -> None:
    for row, column in np.argwhere(~np.isfinite(values) | (values < 0)):
        raise ValueError(
            f"{name} has {values[row, column]:g} in row {row + 1}, column {column + 1} (from {stages[column]!r} to "
            f"{stages[row]!r}). Entries cannot be negative, missing or infinite; write 0 where nothing happens."
        )


def _check_survival(survival: Array, stages: Sequence[str]) -> None:
    totals = survival.sum(axis=0)
    for column in np.flatnonzero(totals > 1 + ROUNDING).tolist():
        raise ValueError(
            f"Survival of stage {stages[column]!r} (column {column + 1}) sums to {totals[column]:.10g}, above 1. Check "
            'that columns are "from" and rows "to", that rates are not percentages, and that births are in fecundity.'
        )
