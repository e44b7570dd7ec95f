"""The fitted vital rates as tables from which another program can draw or rebuild them."""

import numpy as np

from demography.estimation.sizes.curves import Curve
from demography.estimation.sizes.families import SIZE
from demography.estimation.sizes.observations import FAMILIES, label
from demography.estimation.sizes.vital_rates import VitalRates
from demography.models.mesh import Mesh
from demography.results import DataFrame, frame


def rates_at_nodes(rates: VitalRates, mesh: Mesh) -> DataFrame:
    """Each rate at each node. A next size has its mean and its sd within one year, before any treatment of eviction."""
    sizes, columns = mesh.nodes, {}
    for rate, family in FAMILIES.items():
        if rate in rates.curves or f"{rate}_intercept" in rates.parameters:
            columns[label(rate)] = rates.at(rate, sizes)
            if family is SIZE and rate not in rates.sizes:
                sd = rates.scatter(rate, sizes) if rate in rates.shapes else rates.parameters[f"{rate}_sd"]
                columns[f"{label(rate)}, sd"] = np.broadcast_to(sd, sizes.shape)
    return frame(columns | {"establishment": np.full(len(sizes), rates.establishment)}, sizes, "size")


def fitted_coefficients(rates: VitalRates) -> DataFrame:
    """The coefficients of each fitted rate, on the scale of its link. Those of a curve are its heights at its knots."""
    rows = []
    for name, value in rates.parameters.items():
        rate, _, term = name.rpartition("_")
        if term in ("intercept", "slope", "sd"):
            rows.append((label(rate), "line", FAMILIES[rate].link.lower(), term, np.nan, value))
    for rate, curve in rates.curves.items():
        if isinstance(curve, Curve):
            heights, name = curve.coefficients, label(rate)
            if rate.endswith("_variance"):  # within one year, as in the kernel
                rate = rate.removesuffix("_variance")
                heights = heights + 2 * np.log(rates.parameters.get(f"{rate}_narrowing", 1))
                name = f"{label(rate)}, variance"
            pairs = zip(curve.form.knots or [np.nan], heights, strict=True)
            rows += [(name, curve.form.name, curve.family.link.lower(), "height", *pair) for pair in pairs]
    rows.append(("establishment", "constant", "identity", "height", np.nan, rates.establishment))
    return frame(rows, columns=["rate", "form", "link", "term", "knot", "value"])
