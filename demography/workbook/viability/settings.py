"""The parameters of notebook 10, as one value."""

from collections.abc import Collection, Mapping
from typing import Any

from demography.io.changes import without_rates
from demography.names import key
from demography.workbook import declarations
from demography.workbook.parameters import coerce_parameters

TABLES = ("ranges", "covariances", "year_transitions", "sampling_ranges")
BY_RATE = ("changes", "density_rates", "catastrophe_rates", "catastrophe_severity")  # which may name a rate
PARAMETERS = declarations.declared("10_your_viability")


def starts_afresh(value: Any) -> bool:
    """Whether a list is like `[none, births * 2]`, which says that none of the study's items is wanted."""
    return isinstance(value, list) and len(value) > 1 and key(value[0]) == "none"


class Settings:
    """The parameters of notebook 10, each as an attribute. Those that are not given have their defaults."""

    def __init__(self, **given: Any) -> None:
        self.values = {name: item.default for name, item in PARAMETERS.items()} | coerce_parameters(PARAMETERS, given)

    @classmethod
    def among(cls, variables: Mapping[str, Any]) -> "Settings":
        """The settings in a mapping that may hold other things too, such as a notebook's variables."""
        return cls(**{name: variables[name] for name in PARAMETERS if name in variables})

    def __getattr__(self, name: str) -> Any:
        if name not in PARAMETERS:
            raise AttributeError(name)
        return self.values[name]

    def changed(self, **changes: Any) -> "Settings":
        changes = {name: value[1:] if starts_afresh(value) else value for name, value in changes.items()}
        return Settings(**self.values | changes)

    def without_rates(self, absent: Collection[str]) -> "Settings":
        """The settings for a population that lacks some named rates. What acts on those alone is switched off."""
        lists = BY_RATE if absent else ()
        left: dict[str, Any] = {name: without_rates(self.values[name], absent) for name in lists}
        if left and self.density_rates and not left["density_rates"]:
            left["density_form"] = "none"
        if left and self.catastrophe_rates and not left["catastrophe_rates"]:
            left["catastrophe_severity"] = []
        return self.changed(**left) if left else self

    def given(self, *names: str) -> list[str]:
        """The parameters among `names` that are not at their defaults. A table is given by its file or by its sheet."""
        spelled = [each for name in names for each in ([name, f"{name}_sheet"] if name in TABLES else [name])]
        found = [name for name in spelled if not PARAMETERS[name].is_default(self.values[name])]
        return list(dict.fromkeys(name.removesuffix("_sheet") for name in found))

    def kind_of_variation(self, matrices: int) -> str:
        """What varies from year to year in a study with so many matrices, once "auto" is settled."""
        if self.variation != "auto":
            return self.variation
        if self.given("ranges"):
            return "ranges"
        return "covariances" if self.given("covariances") else "matrices" if matrices > 1 else "none"

    def uses_each_matrix(self, matrices: int) -> bool:
        """Whether the differences between the matrices are what makes the years vary."""
        variation = self.kind_of_variation(matrices)
        return variation == "matrices" or (variation == "covariances" and not self.given("covariances"))
