"""Stochastic demography: matrix models, integral projection models and viability analysis."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "checks": "DemographyWarning",
    "models.matrix": "MatrixModel",
    "models.mesh": "Mesh",
    "models.ipm": "IPM",
    "environments.kernel_selection": "KernelSelection",
    "environments.parameter_selection": "ParameterSelection",
    "analysis.life_history": "life_history",
    "analysis.lives": "simulate_lives",
    "analysis.stochastic_growth": "stochastic_growth",
    "analysis.small_noise": "small_noise",
    "analysis.stochastic_sensitivity": "stochastic_sensitivity",
    "viability.projection": "project",
    "io.matrices": "read_matrices",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"demography.{module}"), name)
    raise AttributeError(name)
