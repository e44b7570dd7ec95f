"""Parameters that contradict each other, which are refused, and those that can have no effect, which fail a check."""

from collections.abc import Iterator

from demography.findings import Check, Refusal
from demography.workbook.viability.settings import Settings

_ALTERNATIVES = {
    "say which years come": ("probabilities", "year_transitions", "sequence"),
    "link one year to the next": ("persistence", "autocorrelation", "year_transitions", "sequence"),
    "give the sampling error": ("sample_sizes", "sampling_ranges"),
    "give the strength of density dependence": ("capacity", "density_coefficient"),
}
# Each parameter, and those that do nothing while it is 0, false or empty.
_DEPENDENTS = {
    "catastrophe_chance": ("catastrophe_severity", "catastrophe_rates"),
    "catastrophe_severity": ("catastrophe_chance",),
    "demographic_noise": ("demographic_rates", "offspring_numbers", "offspring_range"),
    "sampling_error": ("sampling_ranges",),
    "density_form": ("capacity", "density_coefficient", "density_rates", "density_stages"),
    "ceiling": ("ceiling_stages", "ceiling_counts"),
    "harvest": ("harvest_season",),
    "release": ("release_years",),
}


def refuse_contradictions(settings: Settings, matrices: int, has_records: bool) -> None:
    """Refuse all the contradictions at once. `matrices` is their number once any seasons are joined."""
    if found := list(_contradictions(settings, matrices, has_records)):
        text = "\n".join(["The parameters contradict each other.", *(sentence for _, sentence in found)])
        parameters = dict.fromkeys(name for names, _ in found for name in names)
        raise Refusal("parameters contradict each other", text, parameters=parameters)


def _contradictions(settings: Settings, matrices: int, has_records: bool) -> Iterator[tuple[list[str], str]]:
    """Each contradiction, as the parameters that would settle it and a sentence."""
    given, kind = settings.given, settings.kind_of_variation(matrices)
    for purpose, names in _ALTERNATIVES.items():
        if len(given(*names)) > 1:
            yield given(*names), f"{' and '.join(given(*names))} each {purpose}. Keep one."
    for name in given("year_transitions", "sequence"):
        if kind in ("ranges", "covariances"):
            yield [name, kind], f"{name} puts whole matrices in order, but the years vary by {kind}. Drop one of them."
    if settings.variation == "auto" and given("ranges") and given("covariances"):
        yield ["variation"], "ranges and covariances each say how the rates vary. Keep one, or set variation to choose."
    if kind == "ranges" and not given("ranges"):
        yield ["ranges"], "variation is 'ranges', but there are none. Set ranges to their file, or ranges_sheet."
    if matrices == 1 and settings.uses_each_matrix(matrices):
        yield ["variation"], f"variation is {kind!r}, but there is one matrix. Set it to 'auto', or give more years."
    if settings.remove_sampling_variance and not (has_records or settings.sample_sizes):
        yield ["sample_sizes"], "remove_sampling_variance needs records, or sample_sizes. Give them, or turn it off."
    if settings.remove_sampling_variance and settings.seasons:
        yield ["remove_sampling_variance"], "remove_sampling_variance cannot be used with seasons. Set it to false."
    if given("density_form") and not given("capacity", "density_coefficient"):
        yield ["capacity", "density_coefficient"], "density_form needs a strength. Set capacity or density_coefficient."
    if settings.harvest_season and not settings.seasons:
        yield ["seasons"], "harvest_season is set, but there are no seasons. Set seasons, or leave it empty."


def idle_check(idle: dict[str, str]) -> Check:
    """The check that fails if there are any `idle_parameters`."""
    return Check("every parameter acts", not idle, " ".join(idle.values()) or "Each has an effect.", parameters=idle)


def idle_parameters(settings: Settings, matrices: int, all_zero: list[str], *, rates_vary: bool) -> dict[str, str]:
    """The parameters that were set to no effect, each with the reason. `all_zero` names the lists of only zeros.

    Named `rates_vary` if they are drawn each year.
    """
    idle: dict[str, tuple[str, ...]] = {}  # by reason
    for name, dependents in _DEPENDENTS.items():
        if name in all_zero or settings.values[name] in (0, "none"):
            idle[f"{name} is {'0 or empty' if name in all_zero else 'off'}"] = dependents
    if settings.density_rates and all(" by " in rate for rate in settings.density_rates):
        idle["each of density_rates names its own stages"] = ("density_stages",)
    variation = settings.kind_of_variation(matrices)
    if matrices == 1:
        idle["there is one matrix"] = ("probabilities", "year_transitions", "sequence")
    if rates_vary:
        idle["the named rates are beta or gamma"] = ("distribution",)
    elif variation == "none":
        order = () if settings.catastrophe_chance else ("fixed_sequence",)
        idle["the years do not vary"] = ("persistence", "autocorrelation", "distribution", *order)
    if not settings.uses_each_matrix(matrices):
        idle["the variation does not come from yearly matrices"] = ("remove_sampling_variance",)
    elif variation == "matrices":
        idle["each year is one of the matrices"] = ("distribution",)
    if variation != "ranges":
        idle["the years do not vary by ranges"] = ("ranges", "correlation", "truncation")
    elif settings.distribution != "normal":
        idle["distribution is not 'normal'"] = ("truncation",)
    if variation != "covariances":
        idle["the years do not vary by covariances"] = ("covariances",)
    if not settings.sampling_error and not settings.remove_sampling_variance:
        idle["sampling_error is off"] += ("sample_sizes", "sampling")
    return {
        name: f"{name} can have no effect, as {reason}."
        for reason, names in idle.items()
        for name in settings.given(*names)
    }
