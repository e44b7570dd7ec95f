"""The sensitivity of an unstructured population's risk to each of its parameters."""

from demography import checks
from demography.checks import Seed
from demography.models.unstructured import UnstructuredModel
from demography.viability.risk import Projection
from demography.viability.risk_sensitivity import RiskSensitivity
from demography.viability.unstructured_projection import project_unstructured


def unstructured_risk_sensitivity(
    model: UnstructuredModel,
    initial: float,
    years: int = 50,
    replicates: int = 10_000,
    *,
    threshold: float = 1,
    above: bool = False,
    fraction: float = 0.05,
    rng: Seed = None,
) -> RiskSensitivity:
    """Cut each nonzero parameter in turn by `fraction`, as `risk_sensitivity` does for a structured model.

    Yearly growth rates are all cut together, and shown by their mean. The demographic variance is a parameter of its
    own: a cut in R leaves it as it was.
    """
    if not isinstance(model, UnstructuredModel):
        raise ValueError(f"model is a {type(model).__name__}. Give an UnstructuredModel, or use risk_sensitivity.")
    fraction = checks.number("fraction", fraction, 0, 1, strict=True)
    if model.form in ("ricker", "beverton_holt") and model.typical_rate * (1 - fraction) < 1:
        raise ValueError(
            f"A cut of {100 * fraction:g}% takes R from {model.typical_rate:.6g} to below 1, where the {model.form} "
            f"equation fails. Give a fraction below {1 - 1 / model.typical_rate:.3g}, or form='ceiling'."
        )
    own, size = model.values(), checks.number("initial", initial, 0, strict=True)
    values = {"growth rate": own["growth rate"], "initial size": size} | own

    def simulate(changed: dict[str, float], seed: int) -> Projection:
        varied = model.with_values({name: changed[name] for name in own})
        return project_unstructured(varied, changed["initial size"], years, replicates, rng=seed)

    return RiskSensitivity(simulate, values, threshold=threshold, above=above, fraction=fraction, rng=rng)
