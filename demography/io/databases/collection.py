"""The models of a database, with a table that has a row for each."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from demography import checks
from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.kernel_selection import KernelSelection
from demography.findings import Refusal, Undefined
from demography.io.databases.cache import remembered
from demography.io.databases.entry import Entry
from demography.markup import Summarised
from demography.models.matrix import MatrixModel
from demography.names import key, listed
from demography.progress import progress
from demography.results import DataFrame, draw, frame

RESULTS = ("growth_rate", "net_reproductive_rate", "generation_time")


class Collection(Summarised):
    """Published models in their file's order: `table` has a row for each, and `collection[row]` is its model."""

    def __init__(
        self, name: str, entries: Iterable[Entry], citation: str, notes: Iterable[str] = (), digest: str = ""
    ) -> None:
        self.name, self.entries, self.citation, self.notes = name, tuple(entries), citation, tuple(notes)
        self._digest = digest  # of its file, under which the cache keeps the table

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[MatrixModel]:
        raise TypeError("Some rows of a database have no model. Choose rows from .table, and take collection[row].")

    def _entry(self, row: int) -> Entry:
        return self.entries[checks.whole_number("row", row, -len(self), len(self) - 1)]

    def __getitem__(self, row: int) -> MatrixModel:
        model, problems = self._entry(row).rebuild()
        if model is None:
            raise Undefined(f"Row {row} has no matrix to analyse. {' '.join(problems)}")
        return model

    def matrices(self, row: int) -> dict[str, Array]:
        """A row's arrays by name, as the database has them: COMPADRE's "matrix", "survival", "births" and "clones"."""
        return self._entry(row).matrices()

    def problems(self, row: int) -> str:
        """A row's problems as `table` has them, without the analysis of every other row."""
        return str(_analysed(self._entry(row))["problems"])

    @cached_property
    def table(self) -> DataFrame:
        """λ, R0 and log R0 / log λ, in each model's own steps; the `problems` that it has; and its metadata."""
        return frame(remembered(f"{self._digest}-table", self._rows) if self._digest else self._rows(), name="row")

    def _rows(self) -> list[dict[str, object]]:
        rows = []
        with progress(len(self), self.name) as bar:
            for entry in self.entries:
                own = {name: entry.metadata[name] for name in ("species", "population")}
                rows.append(own | _analysed(entry) | entry.metadata)
                bar.update(1)
        return rows

    def comparable(self) -> DataFrame:
        """Growth a year and generation time in years, for the rows with no problems and a step of known length."""
        rows = self.table[(self.table["problems"] == "") & self.table["interval"].notna()]
        with np.errstate(over="ignore"):
            growth = rows["growth_rate"] ** (1 / rows["interval"])
        return frame({"growth_rate": growth, "generation_time": rows["generation_time"] * rows["interval"]})

    def plot(self, row: int | None = None, *, ax: Any = None) -> Any:
        """The `comparable` rows, with one of them marked."""
        return draw(self, row, ax=ax)

    # Populations

    @cached_property
    def populations(self) -> dict[str, list[int]]:
        """The rows of each population, by its species and name."""
        rows: dict[str, list[int]] = {}
        for row in range(len(self)):
            rows.setdefault(self.population_of(row), []).append(row)
        return rows

    def population_of(self, row: int) -> str:
        metadata = self._entry(row).metadata
        return f"{metadata['species']}: {metadata['population']}"

    def find(self, choice: str | int) -> list[int]:
        """The row of that number, or the rows that have every word of `choice` in their species or population."""
        if str(choice).strip().isdecimal():
            return [checks.whole_number("The row", int(choice), 0, len(self) - 1)]
        if str(choice).strip() in self.populations:
            return list(self.populations[str(choice).strip()])
        wanted = _words(choice)
        rows = [row for row in range(len(self)) if wanted <= self._words_of(row)]
        if not rows:
            species = sorted({str(entry.metadata["species"]) for entry in self.entries})
            text = f"Nothing in {self.name} matches {choice!r}. {checks.suggest(choice, species)}"
            raise Refusal("no such population", text, parameters=["population"])
        return rows

    def _words_of(self, row: int) -> set[str]:
        others = (self.entries[row].metadata.get(heading) or "" for heading in ("SpeciesAuthor", "CommonName"))
        return _words(self.population_of(row)).union(*map(_words, others))

    def periods(self, choice: str | int) -> dict[str, int]:
        """The rows of the one population that `find` matches, by their years or parameter sets."""
        names = list(dict.fromkeys(map(self.population_of, self.find(choice))))
        if len(names) > 1:
            options = [f"{self.populations[name][0]} for {name}" for name in names]
            text = f"{choice!r} matches {len(names)} populations. Give more words, or a row's number"
            raise Refusal("several populations", f"{text}: {listed(options, 20, quoted=False)}.", None, ["population"])
        metadata = {row: self.entries[row].metadata for row in self.populations[names[0]]}
        labels = {row: str(own.get("period") or own.get("parameter_set") or "") for row, own in metadata.items()}
        counts = Counter(labels.values())
        return {
            label if label and counts[label] == 1 else f"{label} (row {row})".strip(): row
            for row, label in sorted(labels.items(), key=lambda pair: pair[1])
        }

    def environment(self, choice: str | int) -> Environment:
        """The years of a row's population, equally likely; or the random rates of a row that has no one matrix."""
        periods, row = self.periods(choice), self.find(choice)[0]
        return self.entries[row].environment() or KernelSelection({name: self[own] for name, own in periods.items()})

    def summary(self) -> tuple[str, dict[str, object]]:
        species = {entry.metadata["species"] for entry in self.entries}
        return self.name, {"species": len(species), "populations": len(self.populations), "matrices": len(self)}


def _words(text: object) -> set[str]:
    return set(re.findall(r"[^\W_]+", key(str(text))))


def _analysed(entry: Entry) -> dict[str, object]:
    """An entry's `RESULTS` and problems. A result that cannot be found is NaN, and the problems say why."""
    model, faults = entry.rebuild()
    found, problems = dict.fromkeys(RESULTS, math.nan), list(faults)
    if model is not None:
        found["growth_rate"] = model.growth_rate
        if model.growth_rate == 0:
            problems.append("λ is 0, since no stage leads back to itself.")
    if model is not None and model.is_split:
        try:
            found["net_reproductive_rate"] = model.net_reproductive_rate
            if model.fecundity.any():
                found["generation_time"] = model.generation_time()
        except Undefined as reason:
            problems.append(str(reason))
    return {**found, "problems": " ".join(problems)}
