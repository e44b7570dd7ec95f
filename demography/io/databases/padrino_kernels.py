"""From one PADRINO model's formulas to its matrices of survival and fecundity. docs/padrino.md gives the rules."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from demography.checks import Array
from demography.io.databases.padrino_tables import Row, Tables, items, model_fault
from demography.io.formats.cells import number_or_nan
from demography.io.table.formulas import MOST_DEPTH, MOST_NUMBERS, Calculator, normal_below, spread
from demography.models.mesh import Mesh
from demography.models.states import States

MOST_NODES = math.isqrt(MOST_NUMBERS)
MOST_BLOCKS = 100  # kernels, or states
# Beyond this, products of entries overflow.
LARGEST_ENTRY = 1e100
EVICTIONS = ("", "stretched_domain", "truncated_distributions", "discrete_extrema")

Mended: TypeAlias = Literal["", "width", "eviction"]


def _normal(at: Array, mean: Array, sd: Array) -> Array:
    return np.exp(-0.5 * ((at - mean) / spread(sd)) ** 2) / (spread(sd) * math.sqrt(2 * math.pi))


def _density(family: str, at: Array, parameters: list[Array]) -> tuple[Array, Array]:
    """The height of a probability density at the sizes `at`, and its standard deviation."""
    match family, parameters:
        case "Norm", [mean, sd]:
            return _normal(at, mean, sd), sd
        case "Lognorm", [mean, sd]:
            height = np.where(at <= 0, 0, _normal(np.log(at), mean, sd) / at)
            return height, np.exp(mean + sd**2 / 2) * np.sqrt(np.expm1(sd**2))
        case "Expo", [rate]:
            return np.where(at < 0, 0, rate * np.exp(-rate * at)), 1 / rate
        case "Unif", [low, high]:
            return ((at >= low) & (at <= high)) / spread(high - low), (high - low) / math.sqrt(12)
    raise model_fault(f"No density {family!r} with {len(parameters)} parameters is known.")


def _states(tables: Tables) -> States:
    """A model's states: one mesh of sizes, and any discrete states, such as a seed bank."""
    if len(tables["ContinuousDomains"]) != 1 or len(tables["IntegrationRules"]) != 1:
        raise model_fault("A model needs exactly one row in ContinuousDomains, and one in IntegrationRules.")
    domain, rule = tables["ContinuousDomains"][0], tables["IntegrationRules"][0]
    if rule["integration_rule"] != "midpoint":
        raise model_fault(f"The integration rule is {rule['integration_rule']!r}, and only 'midpoint' is known.")
    trait, nodes = domain["state_variable"], number_or_nan(rule["n_meshpoints"])
    lower, upper = number_or_nan(domain["lower"]), number_or_nan(domain["upper"])
    bins = {row["expression"].removeprefix("n_"): number_or_nan(row["n_bins"]) for row in tables["StateVectors"]}
    if not nodes.is_integer() or not 2 <= nodes <= MOST_NODES:
        raise model_fault(f"The mesh has {rule['n_meshpoints']!r} nodes, where 2 to {MOST_NODES:,} are allowed.")
    if not 1e-9 * max(abs(lower), 1e-9) < upper - lower < LARGEST_ENTRY:
        raise model_fault(f"The mesh runs from {domain['lower']!r} to {domain['upper']!r}, which is no range of sizes.")
    if bins != dict.fromkeys(bins, 1) | {trait: nodes}:
        raise model_fault(f"StateVectors must give {trait!r} the mesh's {nodes:g} bins, and each other state one.")
    return States({name: Mesh.midpoint(lower, upper, int(nodes)) if name == trait else None for name in bins})


class Recipe:
    """One model's tables, for one parameter set: `levels` gives the level of each index.

    `mended` names a fault to leave out, only so as to tell the user how much it matters.
    """

    def __init__(self, tables: Tables, levels: Mapping[str, str], mended: Mended = "") -> None:
        self.tables, self.levels, self.mended, self.metadata = tables, levels, mended, tables["Metadata"][0]
        if len(tables["Metadata"]) > 1:
            raise model_fault("Metadata has more than one row for this id.")
        if any(self.metadata.get(flag, "").upper() == "TRUE" for flag in ("has_age", "has_time_lag", "is_periodic")):
            raise model_fault("The model is marked as having ages, time lags or seasons, which cannot be rebuilt.")
        if self.metadata["evict_type"] not in EVICTIONS:
            raise model_fault(f"The treatment of eviction, {self.metadata['evict_type']!r}, is not known.")
        names = [row["kernel_id"] for row in tables["IpmKernels"]]
        if not names or len(set(names)) < len(names):
            raise model_fault("IpmKernels has no row for this model, or two with the same kernel_id.")
        if max(len(names), len(tables["StateVectors"])) > MOST_BLOCKS:
            raise model_fault(f"There are more than {MOST_BLOCKS} kernels or states, which is the limit.")
        self.states = _states(tables)
        [(self.trait, self.mesh)] = self.states.meshes.items()
        self.width = float(self.mesh.weights[0])

    def expanded(self, name: str) -> str:
        """A name with this parameter set's level in place of each index, such as g_mean_2014 for g_mean_yr."""
        return "_".join(self.levels.get(piece, piece) for piece in name.split("_"))

    def kernels(self, drawn: Mapping[str, Array]) -> list["Kernel"]:
        """The model's kernels for one step, whose environmental values are `drawn`."""
        calculator = Calculator()
        return [Kernel(self, row, drawn, calculator) for row in self.tables["IpmKernels"]]

    def parts(self, kernels: list["Kernel"]) -> tuple[Array, Array]:
        """The matrices of survival and fecundity. A kernel that starts or ends in no state is in neither."""
        slices, size = self.states.slices, len(self.states.widths)
        survival, fecundity = np.zeros((size, size)), np.zeros((size, size))
        for kernel in kernels:
            if kernel.start in slices and kernel.end in slices:
                block = (fecundity if kernel.is_birth else survival)[slices[kernel.end], slices[kernel.start]]
                block += kernel.value[: block.shape[0], : block.shape[1]]
        return survival, fecundity


class Kernel:
    """One block of the matrix, with next size in the rows. A rate is computed only if the block needs it."""

    def __init__(self, recipe: Recipe, row: Row, drawn: Mapping[str, Array], calculator: Calculator) -> None:
        self.name, self.start, self.end = row["kernel_id"], row["domain_start"], row["domain_end"]
        self.family = "".join("C" if state == recipe.trait else "D" for state in (self.start, self.end))
        if row["model_family"] != self.family:
            raise model_fault(
                f"Kernel {self.name} is marked {row['model_family']!r}, but its states are {self.family}."
            )
        self.is_birth = self.start == recipe.trait and not self.name.startswith(("P", "inBG"))
        self.known: dict[str, Array] = {}
        self.sds: dict[str, Array] = {}  # of each density
        self._recipe, self._calculator, self._pending = recipe, calculator, list[str]()
        # A model with one state may or may not write its bin width, so there it is applied afterwards.
        is_simple, nodes = recipe.states.mesh is not None, len(recipe.mesh)
        without_width = is_simple or (recipe.mended == "width" and self.family == "CD")
        self._sources = self._gather(drawn, 1 if without_width else recipe.width)
        calculator.spend(nodes**2)
        totals_before = calculator.totals
        with np.errstate(all="ignore"):
            value = self._formula(row["formula"].partition("=")[2].strip())
            self.value = np.atleast_2d(value * recipe.width if is_simple else value)
        if not set(self.value.shape) <= {1, nodes}:
            raise model_fault(f"Kernel {self.name} is a list of {value.size} numbers, which does not fit the mesh.")
        if not np.abs(self.value).max() < LARGEST_ENTRY:
            raise model_fault(
                f"Kernel {self.name} has missing or infinite entries. Look for an sd that turns negative."
            )
        self.has_width = f"d_{recipe.trait}" in self.known
        self.has_total = calculator.totals > totals_before

    def _gather(self, drawn: Mapping[str, Array], width: float) -> dict[str, list[Callable[[], Array]]]:
        """Every way in which each name is defined for this kernel."""
        recipe, trait, nodes = self._recipe, self._recipe.trait, self._recipe.mesh.nodes
        sources: dict[str, list[Callable[[], Array]]] = defaultdict(list)
        sizes = {f"{trait}_1": nodes[None, :], f"{trait}_2": nodes[:, None], f"d_{trait}": width}
        for name, value in [*sizes.items(), *drawn.items()]:
            sources[name].append(partial(np.asarray, value, dtype=float))
        for name, level in recipe.levels.items():
            sources[name].append(partial(_parameter, name, level))
        for row in recipe.tables["ParameterValues"]:
            sources[row["parameter_name"]].append(partial(_parameter, row["parameter_name"], row["parameter_value"]))
        for row in recipe.tables["VitalRateExpr"]:
            if self.name in items(row["kernel_id"]):
                left, _, formula = (piece.strip() for piece in row["formula"].partition("="))
                is_density = row["model_type"] == "Substituted"
                source = partial(self._density, left, formula) if is_density else partial(self._formula, formula)
                sources[recipe.expanded(left)].append(source)
        return sources

    def _lookup(self, written: str) -> Array:
        name = written if written in self._recipe.levels else self._recipe.expanded(written)
        if name not in self.known:
            if len(self._sources[name]) != 1:
                fault = "defined more than once" if self._sources[name] else "not defined for it"
                raise model_fault(f"Kernel {self.name} needs {name!r}, which is {fault}.")
            if name in self._pending:
                raise model_fault(f"{name!r} is defined in terms of itself.")
            if len(self._pending) >= MOST_DEPTH:
                raise model_fault(f"Kernel {self.name} rests on a chain of more than {MOST_DEPTH} definitions.")
            self._pending.append(name)
            self.known[name] = self._sources[name][0]()
            self._pending.pop()
        return self.known[name]

    def _formula(self, text: str) -> Array:
        value, nodes = self._calculator.value(text, self._lookup), len(self._recipe.mesh)
        return value.reshape(nodes, nodes) if value.shape == (nodes**2,) else value

    def _density(self, name: str, text: str) -> Array:
        """A density of next size on the mesh, after the model's treatment of eviction."""
        mesh, width, metadata = self._recipe.mesh, self._recipe.width, self._recipe.metadata
        text, is_increment = re.subn(r",\s*first_arg\s*=\s*TRUE\s*\)$", ")", text)
        family, parameters = self._calculator.call(text, self._lookup)
        if any(value.ndim == 1 and value.size > 1 for value in parameters):
            raise model_fault(f"The density {name} is given a list where it needs a number or a function of size.")
        at = parameters.pop(0) if is_increment and parameters else mesh.nodes[:, None]
        height, self.sds[name] = _density(family, at, parameters)
        self._calculator.spend(len(mesh) ** 2)
        chosen = items(metadata.get("evict_kernels", ""))
        eviction = metadata["evict_type"] if not chosen or self.name in chosen else ""
        if eviction == "truncated_distributions":
            if family != "Norm" or is_increment:
                raise model_fault(
                    f"The density {name} is to be truncated, which is known only for a Norm of next size."
                )
            return height / (normal_below(mesh.upper, *parameters) - normal_below(mesh.lower, *parameters))
        if eviction == "discrete_extrema":
            height = np.broadcast_to(height, (len(mesh), len(mesh))).copy()
            lost, half = 1 / width - height.sum(axis=0), len(mesh) // 2
            to_top = np.arange(len(mesh)) >= half  # by present size, whichever tail was lost
            if self._recipe.mended == "eviction":
                to_top = height[half:].sum(axis=0) > height[:half].sum(axis=0)
            height[np.where(to_top, -1, 0), np.arange(len(mesh))] += lost
        return height


def _parameter(name: str, cell: str) -> Array:
    if math.isnan(number_or_nan(cell)):
        raise model_fault(f"The value of {name!r} is {cell[:40]!r}, which is not a number such as 0.5.")
    return np.array(number_or_nan(cell))
