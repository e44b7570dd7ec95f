"""Building the matrices of many years from their parameters, by a user's `build` or `batch`, and checking them."""

import math
import threading
import warnings
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from demography import checks, findings
from demography.checks import NOISE, ROUNDING, Array
from demography.environments.parameter_distributions import JointParameters
from demography.environments.year import Stacks
from demography.findings import DemographyWarning
from demography.models.ipm import GeneralIPM
from demography.models.matrix import MatrixModel
from demography.simulation.environments.products import multiply
from demography.simulation.models.bulk_kernels import Kernels, are_alike
from demography.simulation.models.size_functions import in_bulk

Build = Callable[[dict[str, float]], MatrixModel]
Batch = Callable[[dict[str, Array]], Any]

# Matrices are built this many entries at a time, so that they are still in the processor's cache when used.
ENTRIES_AT_ONCE = 250_000
# A user's `build` may keep the year's values in a shared variable, so two threads must not be in it at once.
_ONE_AT_A_TIME = threading.RLock()


class ImpossibleYear(ValueError):
    """`build` refused a year's parameters."""


class ParameterModels:
    """The `parameters` of a ParameterSelection, and the model for any row of their values."""

    def __init__(self, parameters: JointParameters, build: Build, batch: Batch | None) -> None:
        self.parameters, self.build, self.batch = parameters, build, batch
        self._warned_from: set[object] = set()
        self._records = np.concatenate([parameters.means, -parameters.means, [0]])
        self.typical = self.built(parameters.means)
        if batch is not None:
            self._check_batch()

    def named(self, values: Array) -> dict[str, float]:
        """One row of values as the dict that `build` gets."""
        return dict(zip(self.parameters.names, values.tolist(), strict=True))

    def _quote(self, values: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.named(values).items())

    def built(self, values: Array) -> MatrixModel:
        """The model for one row of values. An error from `build` is raised again with those values."""
        names = self.parameters.names
        try:
            model = self.build(self.named(values))
        except KeyError as error:
            key = error.args[0] if error.args else None
            if not isinstance(key, str) or key in names:
                raise
            raise ValueError(f"build asks for {key!r}, not a parameter. {checks.suggest(key, names)}") from error
        except ValueError as error:
            raise ImpossibleYear(
                f"There is no model for a year with {self._quote(values)}: {error} If a rate left its range, let it "
                "vary on a logit or log scale."
            ) from error
        if not isinstance(model, MatrixModel):
            raise ValueError(f"build returned a {type(model).__name__}. Make it return a MatrixModel or an IPM.")
        return model

    def _model(self, values: Array) -> MatrixModel:
        model = self.built(values)
        if (model.states, model.is_split) != (self.typical.states, self.typical.is_split):
            raise ValueError(
                f"The model for {self._quote(values)} differs from that for the mean parameters in its stages, its "
                "mesh or its split into survival and fecundity. Make build keep those the same every year."
            )
        return model

    def models(self, rows: Array, *, bulk: bool = False) -> list[MatrixModel]:
        """A model for each row, whose kernels wait if `bulk`. Each kind of warning is passed on only once."""
        with _ONE_AT_A_TIME:
            with warnings.catch_warnings(record=True) as caught, in_bulk(bulk):
                warnings.simplefilter("always", DemographyWarning)
                models = [self._model(row) for row in rows]
            for warning in caught:
                finding = getattr(warning.message, "finding", None)
                kind = finding.name if finding else (warning.category, warning.filename, warning.lineno)
                if kind not in self._warned_from:
                    self._warned_from.add(kind)
                    text = f"In some years (only the first is reported): {warning.message}"
                    findings.warn(finding.name if finding else "warning from build", text)
        return models

    def stacks(self, rows: Array) -> tuple[Array, ...]:
        """The stacks (survival, fecundity) or (matrices,), with a matrix for each row of values."""
        return self._from_batch(rows) if self.batch else self._from_build(rows)

    def project(self, rows: Array, counts: Array) -> Array:
        """Next year's counts K n for each row of values, without holding all the matrices at once."""
        return np.concatenate([self._project(rows[some], counts[some]) for some in self._pieces(len(rows))])

    def _pieces(self, count: int) -> Iterator[slice]:
        size = max(1, ENTRIES_AT_ONCE // self.typical.parts[0].size)
        return (slice(start, start + size) for start in range(0, count, size))

    def _project(self, rows: Array, counts: Array) -> Array:
        made = self._from_batch(rows) if self.batch else self._in_bulk(rows)
        if isinstance(made, Kernels):
            return made.project(counts)
        return np.sum([multiply(part, counts) for part in made], axis=0)

    def _from_build(self, rows: Array) -> tuple[Array, ...]:
        stacks = tuple(np.empty((len(rows), *part.shape)) for part in self.typical.parts)
        for some in self._pieces(len(rows)):
            made = self._in_bulk(rows[some])
            for stack, part in zip(stacks, made.stacks() if isinstance(made, Kernels) else made, strict=True):
                stack[some] = part
        return stacks

    def _in_bulk(self, rows: Array) -> Kernels | Stacks:
        """The rows' IPMs as `Kernels`, which are made together, if they are alike; otherwise the models' stacks."""
        models = self.models(rows, bulk=True)
        drafts = [model.drafts if isinstance(model, GeneralIPM) else () for model in models]
        kernels = Kernels(self.typical.states, drafts) if are_alike(drafts) else None
        self._check_records(rows, kernels.missed if kernels else np.zeros(len(rows)))
        return kernels or [np.array(part) for part in zip(*(model.parts for model in models), strict=True)]

    def _check_records(self, rows: Array, missed: Array) -> None:
        """Build in full, with the warnings about the mesh, each year that is the most extreme so far.

        That is judged by each parameter, high or low, and by the share of individuals that the nodes have `missed`. The
        number of such years grows only as log(years).
        """
        scores = np.column_stack([rows, -rows, missed.round(4)])
        best = scores.max(axis=0)
        if (broken := best > self._records).any():
            self.models(rows[np.unique(scores.argmax(axis=0)[broken])])
            self._records = np.maximum(self._records, best)

    def _from_batch(self, rows: Array) -> tuple[Array, ...]:
        assert self.batch is not None
        with _ONE_AT_A_TIME:
            result = self.batch(dict(zip(self.parameters.names, rows.T.copy(), strict=True)))
        parts = tuple(np.asarray(part, dtype=float) for part in (result if isinstance(result, tuple) else [result]))
        shapes = [(len(rows), *self.typical.matrix.shape)] * len(self.typical.parts)
        if [part.shape for part in parts] != shapes:
            wanted = "(survival, fecundity), each" if self.typical.is_split else "one array"
            raise ValueError(f"batch gave shapes {[part.shape for part in parts]}. Return {wanted} of {shapes[0]}.")
        immortal = len(parts) == 2 and not self.typical.states.has_mesh and parts[0].sum(axis=1).max() > 1 + ROUNDING
        lowest = np.min([part.min() for part in parts])
        if immortal or not lowest > -NOISE:
            self.models(rows)  # names the year and the entry
            raise ValueError("batch gave an impossible rate where build does not. Make the two compute the same.")
        return parts if lowest >= 0 else tuple(map(checks.without_noise, parts))

    def _check_batch(self) -> None:
        """Refuse a `batch` that differs from `build` at the mean parameters, or in any of six drawn years."""
        draws = islice(self.parameters.draws(2, np.random.default_rng(0)), 3)
        trials = np.concatenate([[self.parameters.means], *draws])
        for fast, plain in zip(self.stacks(trials), self._from_build(trials), strict=True):
            differs = ~np.isclose(fast, plain, rtol=1e-6, atol=1e-12 * plain.max())
            if differs.any():
                year, row, column = checks.first(differs)
                raise ValueError(
                    f"For {self._quote(trials[year])}, batch gives {fast[year, row, column]:.8g} in row {row + 1}, "
                    f"column {column + 1}, but build gives {plain[year, row, column]:.8g}. Make the two compute the "
                    "same. An IPM's entries include the mesh's weights and its treatment of eviction."
                )

    def slopes(self, rows: Array, column: int, left: Array, right: Array, base: Array) -> Array:
        """The slope <v, ∂K/∂θ w> in one parameter, for rows v of `left` and w of `right`, by a finite difference.

        `base` is K at `rows`. The vectors must be scaled so that <v, K w> is near 1.
        """
        means, variance = self.parameters.means, self.parameters.covariance[column, column]
        step = 1e-6 * (math.sqrt(variance) + 0.01 * abs(means[column]) or 1)
        shift = step * (np.arange(len(means)) == column)
        try:
            parts = self.stacks(rows + shift)
        except ImpossibleYear:  # a rate is at its limit, so the step goes downwards
            parts, step = self.stacks(rows - shift), -step
        changes = (np.matmul(left[:, None, :], sum(parts) - base)[:, 0, :] * right).sum(axis=1)
        if np.abs(changes).max() > 1e-3:
            raise ValueError(
                f"The model jumps when {self.parameters.names[column]!r} changes by {abs(step):.1g}, so growth has no "
                "slope in that parameter. Make build smooth in it, or compare whole environments instead."
            )
        return changes / step
