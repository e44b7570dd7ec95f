"""A structured population model: a pair of matrices, survival U and fecundity F, over a set of states.

The counts follow n(t + 1) = A n(t), with A = U + F. In the long run they grow by the dominant eigenvalue λ of A, in
the proportions of its right eigenvector w. The left eigenvector v is each state's reproductive value. U alone describes
one life, through N = (I - U)⁻¹, and F N leads from one generation to the next (Caswell 2001, Matrix Population Models).
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, findings, matching
from demography.checks import ROUNDING, Array, Immutable, locked
from demography.findings import Undefined
from demography.models.mesh import Mesh
from demography.models.spectrum import Spectrum, reachable
from demography.models.states import PARTS, States, entries
from demography.results import DataFrame, Result, draw, frame
from demography.simulation.models.iterative_roots import ITERATIVE_SIZE, generation_root
from demography.simulation.models.matrix_input import checked_parts, square, stage_names

MOST_STAGES_SHOWN = 25
MATRICES = ("matrix", "survival", "fecundity", "sensitivity", "elasticity")
VECTORS = ("stable_structure", "reproductive_value")


class MatrixModel(Immutable, Result):
    """The model n(t + 1) = A n(t), with A = survival + fecundity. Columns are "from" and rows are "to".

    Give `matrix` alone, or `survival` and `fecundity`, which lifespans, R0 and demographic stochasticity need. The
    labels of a DataFrame name the stages, even where they are numbers.

    >>> import demography as dm
    >>> model = dm.MatrixModel(survival=[[0, 0], [0.5, 0.6]], fecundity=[[0, 1.1], [0, 0]], stages=["young", "adult"])
    >>> round(model.growth_rate, 4), round(model.net_reproductive_rate, 4)
    (1.1, 1.375)
    >>> model.table("elasticity").round(3)
    from   young  adult
    to
    young  0.000  0.312
    adult  0.312  0.375
    """

    TABLES: ClassVar[tuple[str, ...]] = (*MATRICES, *VECTORS, "eigenvectors", "entries", "states", "flows")

    states: States
    parts: tuple[Array, ...]  # (survival, fecundity), or (matrix,) where they are not known apart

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
        arrays = {name: square(name, values) for name, values in given.items()}
        sizes = [len(values) for values in arrays.values()]
        if sizes[0] != sizes[-1]:
            raise ValueError(f"survival has {sizes[0]} stages but fecundity {sizes[1]}. Give both the same.")
        self.states = States.discrete(stage_names(given.values(), stages, sizes[0]))
        self.parts = tuple(map(locked, checked_parts(arrays, self.stages)))

    @staticmethod
    def from_parts(parts: Iterable[Array], states: States) -> "MatrixModel":
        """A model that the package has computed from checked ones. The arrays are neither checked nor copied."""
        return DerivedModel(parts, states)

    @property
    def stages(self) -> tuple[str, ...]:
        """The name of each row and column of the matrix."""
        return self.states.labels

    @property
    def mesh(self) -> Mesh | None:
        """The mesh of an IPM that has one continuous state and no other. For any other model it is None."""
        return self.states.mesh

    @cached_property
    def matrix(self) -> Array:
        """The projection matrix A, which is survival plus fecundity."""
        return locked(self.parts[0] + self.parts[1]) if self.is_split else self.parts[0]

    @property
    def is_split(self) -> bool:
        """Whether survival and fecundity are known apart."""
        return len(self.parts) == 2

    def split(self, purpose: str) -> tuple[Array, Array]:
        """The survival and fecundity matrices. If only their sum is known, the error says that `purpose` needs them."""
        if not self.is_split:
            raise Undefined(
                f"{purpose} needs survival and fecundity apart, but this model has only their sum. "
                "Build it with MatrixModel(survival=U, fecundity=F)."
            )
        return self.parts[0], self.parts[1]

    @property
    def survival(self) -> Array:
        """The survival matrix U, with the chance of surviving and moving from each stage to each."""
        return self.split("The survival matrix")[0]

    @property
    def fecundity(self) -> Array:
        """The fecundity matrix F, with the recruits to each stage that one individual in each stage leaves."""
        return self.split("The fecundity matrix")[1]

    @property
    def recruit(self) -> str:
        """The word for an individual when it is first counted, which is when its lifespan starts."""
        return "recruit"

    def values(self) -> dict[str, float]:
        """The numbers that the model is built from, by name: here its entries above 0."""
        parts = np.stack(self.parts)
        return dict(zip(self.states.entry_names(parts > 0), parts[entries(parts > 0)].tolist(), strict=True))

    def with_values(self, changes: Mapping[str, float]) -> "MatrixModel":
        """The same model, with new numbers for some of `values`."""
        parts = np.stack(self.parts)
        parts[entries(parts > 0)] = checks.array("changes", list(checks.updated(self.values(), changes).values()))
        given = dict(zip(PARTS if self.is_split else ["matrix"], parts, strict=True))
        return MatrixModel.from_parts(checked_parts(given, self.stages), self.states)

    @property
    def named_rates(self) -> dict[str, float]:
        """The rates of which the entries are formulas. Only a `RateModel` has any."""
        return {}

    def mapped(self, step: Callable[[Array], Array]) -> "MatrixModel":
        """The model that `step` makes of this one. It takes and gives arrays of shape (parts, count, to, from)."""
        return MatrixModel.from_parts(checks.without_noise(step(np.stack(self.parts)[:, None])[:, 0]), self.states)

    # The long run

    @cached_property
    def spectrum(self) -> Spectrum:
        """The dominant eigenvalue and eigenvectors of A."""
        return Spectrum(self.matrix, self.stages)

    @property
    def growth_rate(self) -> float:
        """The long-run growth rate λ, which is the dominant eigenvalue of A."""
        return self.spectrum.root

    @property
    def period(self) -> int:
        """The length of the cycle that the structure settles into; 1 when it converges."""
        return self.spectrum.period

    @property
    def cycle_note(self) -> str:
        """A sentence which says that the population cycles, or "" if it converges."""
        if self.period == 1:
            return ""
        return f"This population cycles with period {self.period}: it does not converge to its stable structure."

    @property
    def stable_structure(self) -> Array:
        """The stable stage distribution w: the right eigenvector, scaled to sum to 1."""
        if self.cycle_note:
            findings.warn("population cycles", f"{self.cycle_note} Read that as an average over the cycle.")
        return locked(self.spectrum.right)

    @property
    def reproductive_value(self) -> Array:
        """The reproductive value v of each stage: the left eigenvector, scaled so that <v, w> = 1."""
        return locked(self.spectrum.left)

    @property
    def damping_ratio(self) -> float:
        """The damping ratio λ / |λ2|, which says how fast the structure converges. It is 1 if the population cycles."""
        return self.spectrum.damping_ratio

    @cached_property
    def sensitivity(self) -> Array:
        """The sensitivity of λ to each entry: ∂λ/∂A[i, j] = v[i] w[j]."""
        return locked(np.outer(self.spectrum.left, self.spectrum.right))

    @cached_property
    def elasticity(self) -> Array:
        """The elasticity of λ to each entry: ∂log λ/∂log A[i, j]. The elasticities sum to 1."""
        return locked(self.sensitivity * self.matrix / self.growth_rate)

    @property
    def stable_density(self) -> Array:
        """The stable structure as a density over size. Without a mesh, each stage has width 1."""
        return self.stable_structure / self.states.widths

    @property
    def kernel(self) -> Array:
        """The kernel k(z', z), which is the matrix as a density over next size z'."""
        return self.matrix / self.states.widths[:, None]

    @property
    def sensitivity_surface(self) -> Array:
        """The sensitivity s(z', z) = v(z') w(z) over size and next size. It does not depend on the mesh."""
        return self.sensitivity / self.states.widths

    @property
    def elasticity_surface(self) -> Array:
        """The elasticity e(z', z) over size and next size. It does not depend on the mesh, and integrates to 1."""
        return self.elasticity / np.outer(self.states.widths, self.states.widths)

    def shares_within_states(self) -> Array:
        """The stable structure, scaled to sum to 1 on each mesh. It is even on a mesh that the population leaves."""
        weights = self.spectrum.right + 1e-290 * self.states.widths
        return np.concatenate([weights[block] / weights[block].sum() for block in self.states.slices.values()])

    def counts(self, name: str, values: Any) -> Array:
        """A user's `values` as a count for each state. A total, as in {"plant": 50}, gets the stable distribution."""

        def spread(state: str) -> Array:
            stable = self.spectrum.right[self.states.slices[state]]
            if not stable.any():
                raise ValueError(f"The stable population has nobody in {state!r}. Give {name} a count for each node.")
            return stable / stable.sum()

        return matching.amounts(name, matching.by_node(name, values, self.stages, spread), self.stages)

    def project(self, initial: ArrayLike, years: int) -> Array:
        """The counts in each stage from year 0 to `years`, with shape (years + 1, stages)."""
        years = checks.whole_number("years", years, 0, 10**8 // len(self.stages))
        counts = np.empty((years + 1, len(self.stages)))
        counts[0] = self.counts("initial", initial)
        with np.errstate(over="ignore", invalid="ignore"):
            for year in range(years):
                counts[year + 1] = self.matrix @ counts[year]
        return checks.without_overflow(counts)

    # Lives and generations

    @cached_property
    def immortal(self) -> Array:
        """A mask of the states from which an individual can never die."""
        survival = self.split("The fundamental matrix")[0]
        return locked(~reachable(survival.T > 0, survival.sum(axis=0) < 1 - 1e-12))

    def refuse_immortals(self, infinite: str = "lifespans are") -> None:
        """Raise `Undefined` if any state is immortal. The words in `infinite` say what then has no finite value."""
        if self.immortal.any():
            raise Undefined(
                f"Individuals in stage {self.stages[self.immortal.argmax()]!r} never die: survival is 1 there and in "
                f"every stage that they can reach, so {infinite} infinite. Give one of those stages a survival below 1."
            )

    @cached_property
    def fundamental_matrix(self) -> Array:
        """The fundamental matrix N = (I - U)⁻¹: the mean time spent in each stage (rows) from each start (columns)."""
        from scipy.linalg import inv

        self.refuse_immortals()
        times = inv(np.eye(len(self.stages)) - self.survival, overwrite_a=True, check_finite=False)
        if times.min() < -ROUNDING * np.abs(times).max():
            worst = self.stages[self.survival.sum(axis=0).argmax()]
            remedy = "The mesh needs more nodes." if self.states.has_mesh else "Correct that stage's survival."
            raise Undefined(f"Survival sums to more than 1 at {worst!r}, so lifespans are undefined. {remedy}")
        return locked(np.abs(times, out=times))

    def over_life(self, start: Array, *, rate: float = 1, backwards: bool = False) -> Array:
        """A cohort's total over all ages t: Σ (U / rate)^t `start`; or, with `backwards`, Σ `start` (U / rate)^t."""
        if rate == 1:
            return start @ self.fundamental_matrix if backwards else self.fundamental_matrix @ start
        system = np.eye(len(start)) - self.survival / rate
        return np.linalg.solve(system.T if backwards else system, start)

    def until_last_birth(self) -> "MatrixModel":
        """A model with the same births and a finite N, because immortals who add nothing to R0 die in it."""
        survival, fecundity = self.split("The net reproductive rate")
        if not self.immortal.any():
            return self
        may_breed = reachable(survival.T > 0, fecundity.sum(axis=0) > 0)
        reached = reachable(survival > 0, fecundity.sum(axis=1) > 0)
        idle = self.immortal & ~(may_breed & reached)
        model = MatrixModel.from_parts([survival * ~idle, fecundity], self.states)
        model.refuse_immortals("lifespans and R0 are")
        return model

    @cached_property
    def generations(self) -> Spectrum:
        """The spectrum of F N. Its right eigenvector is the long-run distribution of newborns over generations."""
        times = self.until_last_birth().fundamental_matrix
        newborn = self.fecundity.any(axis=1)
        generation = np.zeros_like(times)
        generation[newborn] = self.fecundity[newborn] @ times
        return Spectrum(generation, self.stages, "R0")

    @cached_property
    def net_reproductive_rate(self) -> float:
        """The net reproductive rate R0, or growth per generation, which is the dominant eigenvalue of F N."""
        lives = self.until_last_birth()
        found = generation_root(*lives.parts) if len(self.stages) > ITERATIVE_SIZE else None
        return self.generations.root if found is None else found

    def generation_time(self, kind: str = "replacement", *, census_offset: float = 1) -> float:
        """A generation time, in projection intervals.

        "replacement"  log R0 / log λ, the time to grow by the factor R0
        "cohort"       μ1, the mean age at which a cohort has its offspring
        "parent_age"   Ā, the mean age of the parents of this year's newborns at the stable structure
        "bienvenu_legendre"  λ / v'Fw, the mean time between births along a line of descent

        `census_offset` is c, the age at which births in an individual's first interval count: 0 at its start, 1 at
        its end. Only the two mean ages involve it.
        """
        checks.choice("kind", kind, ("replacement", "cohort", "parent_age", "bienvenu_legendre"))
        offset = checks.number("census_offset", census_offset, 0, 1)
        survival, fecundity = self.split("A generation time")
        if self.net_reproductive_rate == 0:
            raise Undefined("R0 is 0: no newborn ever has offspring, so there is no generation time. Check fecundity.")
        births, life = fecundity.sum(axis=0), self.until_last_birth()
        if kind == "cohort":
            lived = life.over_life(self.generations.right)
            return float(births @ life.over_life(survival @ lived) / (births @ lived)) + offset
        rate, structure = self.growth_rate, self.spectrum.right
        if kind == "replacement" and abs(math.log(rate)) > 1e-8:
            return math.log(self.net_reproductive_rate) / math.log(rate)
        value_of_births = self.spectrum.left @ fecundity @ structure
        if not value_of_births > 0:
            raise Undefined(
                f"λ = {rate:.6g} is the survival of stages that leave no descendants, so the stable population has no "
                'parents to average over. Use kind="cohort", or leave those stages out.'
            )
        if kind != "parent_age":  # Bienvenu & Legendre (2015), which is also the limit of "replacement" at λ = 1
            return float(rate / value_of_births)
        # With V = U/λ and M = (I - V)⁻¹, M F w = λ w, so 1'FMVMψ / 1'FMψ needs one solve.
        aged = life.over_life(survival @ structure / rate, rate=rate)
        return float(births @ aged / (births @ structure)) + offset

    # Showing itself

    def table(self, quantity: str = "matrix") -> DataFrame:
        """One `quantity` of the model, as a labelled DataFrame.

        "matrix", "survival", "fecundity", "sensitivity", "elasticity"   that matrix
        "stable_structure", "reproductive_value", "eigenvectors"         either vector, or both
        "entries"          a row for each entry above 0, by falling elasticity
        "states", "flows"  sums over sizes: for each state of a general IPM, or each pair of states that is joined
        """
        checks.choice("quantity", quantity, self.TABLES)
        if quantity in ("states", "flows"):
            return self._state_totals() if quantity == "states" else self._flow_totals()
        if quantity in MATRICES:
            return self.states.matrix_table(getattr(self, quantity))
        if quantity != "entries":
            names = VECTORS if quantity == "eigenvectors" else [quantity]
            return frame({name: getattr(self, name) for name in names}, self.states.index())
        columns = {"entry": self.matrix, "sensitivity": self.sensitivity, "elasticity": self.elasticity}
        return self.states.entry_table(columns, self.matrix > 0, order=-self.elasticity)

    def _state_totals(self) -> DataFrame:
        totals, within = self.states.totals, self.shares_within_states()
        columns = {
            "stable share": totals(self.stable_structure),
            "mean size": totals(within * self.states.sizes),
            "mean reproductive value": totals(within * self.reproductive_value),
            "elasticity": totals(self.spectrum.left * self.spectrum.right),
        }
        return frame(columns, list(self.states.blocks), "state")

    def _flow_totals(self) -> DataFrame:
        totals, within, names = self.states.totals, self.shares_within_states(), list(self.states.blocks)
        rows = []
        for kind, part in zip(PARTS if self.is_split else ["entry"], self.parts, strict=True):
            rates = totals(totals(part, axis=0) * within)
            shares = totals(totals(self.spectrum.left[:, None] * part, axis=0) * self.spectrum.right) / self.growth_rate
            joined = np.argwhere(rates.T > 0)
            rows += [(kind, names[start], names[to], rates[to, start], shares[to, start]) for start, to in joined]
        return frame(rows, columns=["part", "from", "to", "mean rate", "elasticity"]).set_index(["part", "from", "to"])

    def plot(
        self,
        quantity: str | None = None,
        *,
        size: str = "Size",
        source: str | None = None,
        target: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the life cycle or an IPM's kernel, or any `quantity` that `table` gives.

        `size` names the trait on a mesh. `source` and `target` choose the surface between two states of a general IPM.
        """
        return draw(self, quantity, size=size, pair=(source, target), ax=ax)

    def as_shown(self) -> tuple[Sequence[str], Iterable[Sequence[object]], str]:
        kind = "MatrixModel" if isinstance(self, DerivedModel) else type(self).__name__
        caption = f"{kind} with {len(self.stages)} {'nodes' if self.states.has_mesh else 'stages'}"
        caption = f"{caption}, λ = {self.growth_rate:.4f}. {self.cycle_note}".rstrip()
        if self.states.has_mesh or len(self.stages) > MOST_STAGES_SHOWN:
            return [], [], f"{caption} The entries are in .matrix."
        rows = [[stage, *row] for stage, row in zip(self.stages, self.matrix, strict=True)]
        return ["to \\ from", *self.stages], rows, caption


class DerivedModel(MatrixModel):
    """A model that `MatrixModel.from_parts` has made, without the checks on a user's input."""

    def __init__(self, parts: Iterable[Array], states: States) -> None:
        self.states = states
        self.parts = tuple(map(locked, parts))


def one_model(model: Any) -> MatrixModel:
    """The argument `model`, which is refused unless it is a single structured model."""
    if not isinstance(model, MatrixModel):
        raise ValueError(f"model is a {type(model).__name__}. Give a MatrixModel or an IPM.")
    return model
