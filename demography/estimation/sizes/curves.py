"""One vital rate as a curve in size, chosen by AIC and held steady beyond the data.

The candidates are a straight line, a line in log size, and natural cubic splines with 2 to 4 degrees of freedom, on the
scale of the link. A spline's coefficients are its heights at its knots. Where the variance is not that of the family,
as for overdispersed counts, the likelihood is divided by the dispersion of the most flexible candidate: QAIC.
"""

import gc
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.estimation.sizes.families import CHANCE, COUNT, SIZE, SQUARE, Family, newton

MOST_FREEDOM = 4
MOST_ROUNDS, STEPS_EACH = 10, 10  # of one fit
ROWS_EACH = 10  # for each degree of freedom; of a chance, half as many of the rarer outcome
# On the logit or log scale, a larger standard error means that the outcomes are separated.
LARGEST_ERROR = {"line": 100, "spline": 10}


@dataclass(frozen=True)
class Form:
    """A natural spline through `knots`: two make a line, and none a constant. If `in_logs`, it is of log size."""

    knots: tuple[float, ...] = ()
    in_logs: bool = False
    goes_on: bool = False  # as a straight line, beyond its outer knots

    @property
    def name(self) -> str:
        if len(self.knots) > 2:
            return f"spline, {len(self.knots) - 1} df"
        return "constant" if not self.knots else "line in log size" if self.in_logs else "line"

    @cached_property
    def _basis(self) -> Any:
        from scipy.interpolate import CubicSpline

        knots = np.log(self.knots) if self.in_logs else self.knots
        return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def design(self, size: Array) -> Array:
        """The design matrix at these sizes. Beyond the outer knots the curve is held level, unless it `goes_on`."""
        if not self.knots:
            return np.ones((*np.shape(size), 1))
        held = np.clip(size, self.knots[0], self.knots[-1])
        if self.goes_on:
            return self._basis(held) + (size - held)[..., None] * self._basis(held, 1)
        return self._basis(np.log(held) if self.in_logs else held)


@dataclass(frozen=True, eq=False)
class Curve:
    """A regression on the `rows` of a study. `precision` is their weight: 1 over the variance, or the dispersion.

    `gain` is how far its AIC is below the straight line's, and `fallback` says why it is simpler than one, if it is.
    """

    family: Family
    form: Form
    rows: Array
    design: Array
    response: Array
    precision: Array
    coefficients: Array
    gain: float = 0
    fallback: str = ""

    def __call__(self, size: Array, shift: Array | float = 0) -> Array:
        return self.family.mean(self.form.design(size) @ self.coefficients + shift)

    @property
    def fitted(self) -> Array:
        return self.family.mean(self.design @ self.coefficients)

    def refitted(self, weights: Array, offset: Array | float = 0) -> "Curve":
        """A curve of the same form, fitted again with each row of the study counted `weights` times."""
        weights = weights[self.rows] * self.precision
        found = newton(self.family, self.response, self.design, weights, self.coefficients, offset)
        return replace(self, coefficients=found)


@dataclass(frozen=True)
class Candidates:
    """The curves to choose among. `rule` is "auto" for the lowest AIC, "linear", or "flexible" for the richest."""

    rule: str
    allows_logs: bool

    def forms(self, family: Family, size: Array, response: Array) -> list[Form]:
        """The forms that these rows are enough to fit, the simplest first."""
        evidence = 2 * min(response.sum(), (1 - response).sum()) if family is CHANCE else np.count_nonzero(response)
        if len(size) < ROWS_EACH or not np.ptp(size) > 0 or not evidence:
            return []
        ends = (float(size.min()), float(size.max()))
        forms = [Form(ends)]
        if self.rule == "linear":
            return forms
        if self.allows_logs and ends[0] > 0 and family is not SIZE:
            forms.append(Form(ends, in_logs=True))
        for freedom in range(2, min(MOST_FREEDOM, int(evidence / ROWS_EACH)) + 1):
            knots = np.quantile(size, np.linspace(0, 1, freedom + 1))
            if np.diff(knots).min() < 0.02 * np.ptp(size):  # many share one size, such as the smallest that is recorded
                knots = np.quantile(np.unique(size), np.linspace(0, 1, freedom + 1))
            forms.append(Form(tuple(knots.tolist())))
        return forms

    def choose(self, family: Family, size: Array, response: Array, precision: Array | None = None) -> Curve:
        """The curve for the rows in which `response` is known. Without sizes, it is a constant."""
        rows = np.flatnonzero(np.isfinite(response))
        size, response = size[rows], response[rows]
        weights = np.ones(len(rows)) if precision is None else precision[rows]

        def fit(form: Form, values: Array = response) -> Curve | None:
            design = form.design(size)
            coefficients = _fitted(family, values, design, weights)
            return None if coefficients is None else Curve(family, form, rows, design, values, weights, coefficients)

        forms, is_sized = self.forms(family, size, response), np.isfinite(size).all()
        if family is SQUARE:
            forms = [Form()] if self.rule == "linear" else [Form(), *forms]
        simplest = fit(forms[0]) if forms else None
        if simplest:
            return self._best([simplest, *filter(None, map(fit, forms[1:]))])
        if family is CHANCE and forms and (curve := fit(forms[0], _softened(response, 2))):
            return replace(curve, fallback="size separates the outcomes, so the line is made less steep than a step")
        is_certain = family is CHANCE and response.mean() in (0, 1)
        curve = fit(Form(), _softened(response, 1) if is_certain else response)
        assert curve is not None
        cause = "have the same outcome" if is_certain else "cannot show how it changes with size"
        return replace(self._best([curve]), fallback=f"its {len(rows):,} row(s) {cause}" if is_sized else "")

    def _best(self, curves: list[Curve]) -> Curve:
        """The curve that the rule picks from `curves`, which run from the simplest to the most flexible."""
        fullest = curves[-1]
        family, dispersion = fullest.family, 1.0
        if family is not CHANCE:
            squares = fullest.precision * (fullest.response - fullest.fitted) ** 2
            freedom = len(squares) - len(fullest.coefficients)
            pearson = (squares / np.maximum(family.variance(fullest.fitted), 1e-300)).sum() / max(freedom, 1)
            # A fit may be exact, as when recruits are shared out by size.
            dispersion = max(pearson, 1e-6 * np.abs(fullest.response).mean()) if family is not SQUARE else pearson
        dispersion = dispersion or 1.0
        scores = [
            2 * curve.precision @ family.loss(curve.response, curve.design @ curve.coefficients) / dispersion
            + 2 * len(curve.coefficients)
            for curve in curves
        ]
        best = len(curves) - 1 if self.rule == "flexible" else int(np.argmin(scores))
        return replace(curves[best], precision=fullest.precision / dispersion, gain=scores[0] - scores[best])


def _softened(response: Array, extra: int) -> Array:
    """The outcomes, as if `extra` more individuals had had even chances (Clogg et al. 1991, JASA 86: 68)."""
    share = extra / len(response)
    return (response + share / 2) / (1 + share)


def _fitted(family: Family, response: Array, design: Array, weights: Array) -> Array | None:
    """The coefficients, or None where there is no finite best fit."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    kind = getattr(families, family.name)(getattr(families.links, family.link)())
    start = np.full(design.shape[1], kind.link(np.average(response, weights=weights)))
    if design.shape[1] == 1:
        return start
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    # Counts come in any unit, and a standard error should not depend on it.
    scale = response.mean() if family is COUNT else 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each of its warnings ends in one of the failures below
        try:
            model = GLM(response, design, kind, var_weights=weights, hasconst=True)
            # Each step of a fit leaves copies of the data in a reference cycle. Python collects those by their number
            # and not their size, so we take a few steps at a time, and collect the young objects in between.
            for _ in range(MOST_ROUNDS):
                fit = model.fit(start, maxiter=STEPS_EACH, scale=scale, tol=1e-7, wls_method="qr")
                start = fit.params
                gc.collect(1)
                if fit.converged:
                    break
        except (ValueError, np.linalg.LinAlgError):
            return None
        largest = LARGEST_ERROR["line" if design.shape[1] == 2 else "spline"]
        return fit.params if family is SIZE or (fit.converged and fit.bse.max() < largest) else None
