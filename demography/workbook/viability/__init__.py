"""From the parameters of the notebook `10_your_viability` to a `Scenario`. Nothing here simulates."""

from demography.viability.forecast import PRESENT
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.growth_rates import elasticities, growth_ranges, lifetime_offspring
from demography.workbook.viability.linked_assessment import assess
from demography.workbook.viability.management_options import option_checks, read_options
from demography.workbook.viability.settings import Settings

__all__ = [
    "PRESENT",
    "Assessment",
    "Settings",
    "assess",
    "elasticities",
    "growth_ranges",
    "lifetime_offspring",
    "option_checks",
    "read_options",
]
