"""PADRINO, the database of integral projection models (Levin et al. 2022), as a collection of matrices."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from demography.checks import ROUNDING
from demography.environments.base import Environment
from demography.findings import Notes, Refusal, Undefined
from demography.io.databases.collection import Collection
from demography.io.databases.entry import Entry, Rebuilt, checked_model
from demography.io.databases.padrino_environment import RandomValues
from demography.io.databases.padrino_faults import has_doubled_width, matrix_faults, table_faults
from demography.io.databases.padrino_kernels import Kernel, Mended, Recipe
from demography.io.databases.padrino_tables import COLUMNS, Row, Tables, items, model_fault, read_rows
from demography.io.formats.cells import number_or_nan
from demography.names import listed

CITATION = (
    "Levin, Evers, Potter, Guerrero, Childs, Compagnoni, Knight & Salguero-Gómez (2022), Methods in Ecology and "
    "Evolution, doi:10.1111/2041-210X.13910"
)
# How far from its target PADRINO's maintainers allow λ to be.
TOLERANCE = 0.03
MOST_SETS = 1_000

_WORDS = {
    "authors": "authors",
    "journal": "journal",
    "doi": "doi",
    "kingdom": "kingdom",
    "family": "tax_family",
    "organism_type": "organism_type",
    "country": "country",
    "continent": "continent",
    "ecoregion": "ecoregion",
    "site": "population_name",
    "treatment": "treatment",
    "eviction": "evict_type",
}
_NUMBERS = {"year": "pub_year", "latitude": "lat", "longitude": "lon"}


def read_padrino(folder: str | Path) -> Collection:
    """The IPMs in a folder of PADRINO's tables, with a row for each model and parameter set.

    A model is rebuilt as its tables stand. What is wrong with it is said in the `problems` of its rows.

    >>> from demography.io.bundled import bundled
    >>> invented = read_padrino(bundled("data", "published_models", "padrino"))
    >>> len(invented), round(invented[0].growth_rate, 3)
    (6, 1.038)
    """
    if not isinstance(folder, str | Path):
        raise ValueError(f"folder is of type {type(folder).__name__}. Give the name of the folder of PADRINO's tables.")
    notes = Notes()
    models: dict[str, Tables] = defaultdict(lambda: {name: [] for name in COLUMNS})
    for name in COLUMNS:
        path = Path(folder).expanduser() / f"{name}.txt"
        if name == "TestTargets" and not path.exists():
            notes.note("no targets", "There is no TestTargets.txt, so no row has a target.")
            continue
        rows = read_rows(path, notes)
        if name == "Metadata" and not rows:
            raise Refusal("no data", "Metadata.txt lists no models. Give it a row for each, or download it again.")
        for row in rows:
            models[row["ipm_id"]][name].append(row)
        if unknown := sorted({row["ipm_id"] for row in rows if not models[row["ipm_id"]]["Metadata"]}):
            text = f"{path.name} has rows for {listed(unknown)}, which Metadata.txt lacks. They are not used."
            notes.note("rows left out", text)
    entries = [entry for tables in models.values() if tables["Metadata"] for entry in _entries(tables, notes)]
    return Collection("PADRINO", entries, CITATION, notes)


def _levels(text: str) -> list[str]:
    """The levels of an index of parameter sets, from 2004:2006, c(1400, 1750) or c('Open', 'Dense')."""
    if ends := re.fullmatch(r"([0-9]{1,15}) *: *([0-9]{1,15})", text):
        levels = [str(level) for level in range(int(ends[1]), int(ends[2]) + 1)[: MOST_SETS + 1]]
    else:
        levels = [level.strip(" '\"") for level in text[2:-1].split(",")] if re.fullmatch(r"c\(.*\)", text) else []
    if not levels or len(set(levels)) < len(levels) or not all(re.fullmatch(r"[\w.]+", level) for level in levels):
        raise model_fault(f"The parameter sets {text[:80]!r} are not distinct levels such as 1:3 or c('wet', 'dry').")
    return levels


def _parameter_sets(rows: list[Row]) -> list[dict[str, str]]:
    indices = {row["vr_expr_name"]: _levels(row["range"]) for row in rows}
    if len(indices) < len(rows):
        raise model_fault("ParSetIndices has two rows for one index.")
    if math.prod(map(len, indices.values())) > MOST_SETS:
        raise model_fault(f"There are more than {MOST_SETS:,} parameter sets, which is the limit.")
    dropped = {label for row in rows for label in items(row["drop_levels"])}
    kept = [levels for levels in itertools.product(*indices.values()) if "_".join(levels) not in dropped]
    if not kept:
        raise model_fault("drop_levels leaves no parameter set.")
    return [dict(zip(indices, levels, strict=True)) for levels in kept]


def _entries(tables: Tables, notes: Notes) -> list["PadrinoEntry"]:
    """An entry for each of one model's parameter sets, with the λ that the database gives as its target."""
    try:
        entries = [PadrinoEntry(tables, levels) for levels in _parameter_sets(tables["ParSetIndices"])]
    except Refusal as error:
        entries = [PadrinoEntry(tables, {}, str(error))]
    waiting = {f"lambda_{entry.metadata['parameter_set']}".removesuffix("_"): entry for entry in entries}
    for row in tables["TestTargets"]:
        target = number_or_nan(row["target_value"])
        if row["target_name"] in waiting and not math.isnan(target):
            waiting.pop(row["target_name"]).metadata.update(
                target=target, target_decimals=number_or_nan(row["precision"])
            )
        else:
            notes.note(
                "target left out",
                f"The target {row['target_name']!r} of {row['ipm_id']} is not used: it matches no row, repeats "
                "another, or is not a number.",
            )
    return entries


class PadrinoEntry(Entry):
    """One model with one parameter set. `refusal` says why, if its parameter sets could not be read."""

    def __init__(self, tables: Tables, levels: dict[str, str], refusal: str = "") -> None:
        self._tables, self._levels, self._refusal = tables, levels, refusal
        row = tables["Metadata"][0]
        citation, doi = row["apa_citation"], row.get("doi", "")
        if doi not in citation:
            citation += f" {doi}" if doi.startswith("http") else f" doi:{doi}"
        interval = number_or_nan(row["periodicity"])
        self.metadata = {
            "species": row["species_accepted"].replace("_", " "),
            "population": row["ipm_id"],
            "citation": citation.strip(),
            "interval": interval if interval > 0 else math.nan,
            "ipm_id": row["ipm_id"],
            "parameter_set": "_".join(levels.values()),
            "remark": row.get("remark", ""),
            "target": math.nan,
            "target_decimals": math.nan,
            **{name: row.get(column, "") for name, column in _WORDS.items()},
            **{name: number_or_nan(row.get(column, "")) for name, column in _NUMBERS.items()},
        }

    def _typical(self) -> tuple[RandomValues, list[Kernel], Rebuilt]:
        """The model with any random values at their means."""
        if self._refusal:
            raise model_fault(self._refusal)
        recipe = Recipe(self._tables, self._levels)
        varying = RandomValues(recipe)
        kernels = recipe.kernels(varying.values())
        model, problems = checked_model(recipe.states, *recipe.parts(kernels))
        return varying, kernels, Rebuilt(model, tuple(dict.fromkeys([*table_faults(recipe, kernels), *problems])))

    def rebuild(self) -> Rebuilt:
        try:
            varying, kernels, (model, problems) = self._typical()
            if model is None:
                return Rebuilt(None, problems)
            if varying.distributions:
                reason = (
                    f"Its rates depend on values drawn afresh each step ({', '.join(varying.distributions)}), so it "
                    "has no one matrix or λ. Use collection.environment(row)."
                )
                return Rebuilt(None, (reason, *problems))
            comparisons = self._comparisons(model.growth_rate, varying, kernels)
            return Rebuilt(model, (*problems, *matrix_faults(model), *comparisons))
        except Refusal as error:
            return Rebuilt(None, (str(error),))

    def _comparisons(self, rate: float, varying: RandomValues, kernels: list[Kernel]) -> Iterator[str]:
        """The problems that show when λ is set against its target, and against the λ without a known fault."""

        def without(fault: Mended) -> float:
            recipe = Recipe(self._tables, self._levels, fault)
            model = checked_model(recipe.states, *recipe.parts(recipe.kernels(varying.values()))).model
            return math.nan if model is None else model.growth_rate

        target, decimals = (cast(float, self.metadata[name]) for name in ("target", "target_decimals"))
        gap = abs(rate - target) - ROUNDING
        if gap > TOLERANCE:
            yield f"λ is {rate:.3f}, more than {TOLERANCE} from the database's target of {target:g}."
        if has_doubled_width(kernels) and gap > (0.5 * 0.1**decimals if decimals >= 0 else TOLERANCE):
            yield f"Without the bin width into discrete states, λ is {without('width'):.3f} (target {target:g})."
        if self.metadata["eviction"] == "discrete_extrema" and abs((other := without("eviction")) - rate) > 0.01 * rate:
            yield (
                "Its treatment of eviction moves some individuals from one end of the mesh to the other, so that tiny "
                f"recruits can become the largest. With the evicted put at the nearer end, λ is {other:.3f}."
            )

    def environment(self) -> Environment | None:
        if all(row["model_type"] == "Parameter" for row in self._tables["EnvironmentalVariables"]):
            return None
        try:
            varying, _, (model, problems) = self._typical()
        except Refusal as error:
            model, problems = None, (str(error),)
        if model is None:
            raise Undefined(f"Model {self.metadata['ipm_id']} cannot be rebuilt. {' '.join(problems)}")
        return varying.environment(split=model.is_split)
