"""Stochastic demography: matrix models, integral projection models and viability analysis."""

from demography.analysis.collapse import collapse
from demography.analysis.life_course import life_table, lifespan, maturity
from demography.analysis.life_history import life_history
from demography.analysis.ltre import ltre, random_ltre
from demography.analysis.simulated_lives import simulate_lives
from demography.analysis.small_noise import small_noise
from demography.analysis.stochastic_growth import stochastic_growth, yearly_growth
from demography.analysis.stochastic_sensitivity import stochastic_sensitivity
from demography.analysis.transients import transients
from demography.environments.catastrophes import Catastrophes
from demography.environments.kernel_selection import KernelSelection
from demography.environments.linked_sites import LinkedSites
from demography.environments.parameter_distributions import NormalParameters, ParameterTable
from demography.environments.parameter_selection import ParameterSelection
from demography.environments.rate_noise import RateNoise
from demography.estimation.bootstrap import bootstrap
from demography.estimation.climate.fit import ClimateFit
from demography.estimation.few_years import interval_from_years
from demography.estimation.sizes.fit import SizeFit
from demography.estimation.sizes.vital_rates import normal_years
from demography.estimation.stages.census import Census
from demography.estimation.stages.ranges import growth_rate_range
from demography.findings import Check, DemographyWarning, Undefined
from demography.io.census.size_reader import read_size_records
from demography.io.climate.reader import read_climate
from demography.io.counts.count_reader import read_counts
from demography.io.databases.compadre import read_compadre
from demography.io.databases.padrino import read_padrino
from demography.io.databases.sources import download_database
from demography.io.matrices.births import split_births
from demography.io.study_reader import read_matrices, read_study
from demography.models.cohort import project_cohort
from demography.models.flows import Flow
from demography.models.ipm import IPM, GeneralIPM
from demography.models.life_cycle import LifeCycle
from demography.models.matrix import MatrixModel
from demography.models.mesh import Mesh
from demography.models.refinement import refine
from demography.models.seasonal import SeasonalModel
from demography.models.size_distributions import NormalSize, SizeMixture, UniformSize
from demography.models.unstructured import UnstructuredModel
from demography.viability.demographic_stochasticity import DemographicNoise
from demography.viability.density_dependence import Ceiling, DensityDependence
from demography.viability.diffusion import fit_counts
from demography.viability.projection import project
from demography.viability.rate_uncertainty import rate_uncertainty
from demography.viability.risk import Projection
from demography.viability.risk_sensitivity import RiskSensitivity, risk_sensitivity
from demography.viability.sampling_error import SamplingRanges
from demography.viability.unstructured_risk import project_unstructured, unstructured_risk_sensitivity

__version__ = "0.3.0"

__all__ = [
    "IPM",
    "Catastrophes",
    "Ceiling",
    "Census",
    "Check",
    "ClimateFit",
    "DemographicNoise",
    "DemographyWarning",
    "DensityDependence",
    "Flow",
    "GeneralIPM",
    "KernelSelection",
    "LifeCycle",
    "LinkedSites",
    "MatrixModel",
    "Mesh",
    "NormalParameters",
    "NormalSize",
    "ParameterSelection",
    "ParameterTable",
    "Projection",
    "RateNoise",
    "RiskSensitivity",
    "SamplingRanges",
    "SeasonalModel",
    "SizeFit",
    "SizeMixture",
    "Undefined",
    "UniformSize",
    "UnstructuredModel",
    "bootstrap",
    "collapse",
    "download_database",
    "fit_counts",
    "growth_rate_range",
    "interval_from_years",
    "life_history",
    "life_table",
    "lifespan",
    "ltre",
    "maturity",
    "normal_years",
    "project",
    "project_cohort",
    "project_unstructured",
    "random_ltre",
    "rate_uncertainty",
    "read_climate",
    "read_compadre",
    "read_counts",
    "read_matrices",
    "read_padrino",
    "read_size_records",
    "read_study",
    "refine",
    "risk_sensitivity",
    "simulate_lives",
    "small_noise",
    "split_births",
    "stochastic_growth",
    "stochastic_sensitivity",
    "transients",
    "unstructured_risk_sensitivity",
    "yearly_growth",
]
