"""COMPADRE and COMADRE, from their .RData: as Rcompadre's CompadreDB, or as the plain list that came before it.

The columns are described in the databases' user guide, at jonesor.github.io/CompadreGuides.
"""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demography.checks import ROUNDING, Array
from demography.findings import Notes, Place
from demography.io.databases.cache import remembered
from demography.io.databases.collection import Collection
from demography.io.databases.entry import Entry, Rebuilt, checked_model
from demography.io.formats.cells import cell_text, number_or_nan
from demography.io.formats.files import file_content
from demography.io.formats.r_objects import RObjects, opened_r
from demography.models.states import States

CITATIONS = {
    "COMPADRE": "Salguero-Gómez et al. (2015), Journal of Ecology 103: 202, doi:10.1111/1365-2745.12334",
    "COMADRE": "Salguero-Gómez et al. (2016), Journal of Animal Ecology 85: 371, doi:10.1111/1365-2656.12482",
}
MATRICES = {"matrix": "matA", "survival": "matU", "births": "matF", "clones": "matC"}
MOST_ROUNDING = 0.005  # by which the parts may miss the whole, and still be used


def read_compadre(path: str | Path) -> Collection:
    """Every matrix in a file of COMPADRE or COMADRE. Clones count as births; `collection.matrices(row)` has them apart.

    What was read is kept in the user's cache, so the next reading of the same contents is quick.

    >>> import demography as dm
    >>> from demography.io.bundled import bundled
    >>> collection = dm.read_compadre(bundled("data", "published_models", "invented_matrices.rda"))
    >>> collection.table.loc[0, "species"], collection[0].stages
    ('Herba ficta', ('seedling', 'small', 'large', 'flowering'))
    """
    path = Path(path).expanduser()
    content = file_content(path)
    digest = hashlib.sha256(content).hexdigest()
    return remembered(digest, lambda: _parsed(path.name, content, digest))


def _parsed(file: str, content: bytes, digest: str) -> Collection:
    notes = Notes()
    with opened_r(file, content, None, notes) as (objects, root):
        variables = objects.named(root) or {"": root}
        databases = [item for item in variables.values() if objects.is_database(item)]
        if len(databases) != 1:
            raise Place(file).refusal(
                "not a database",
                f"this holds {len(databases)} databases in the form of COMPADRE or COMADRE, where one is "
                "needed. Give the .RData as it was downloaded, or save one database alone.",
            )
        entries = [CompadreEntry(_described(row), *own) for row, own in _rows(objects, databases[0])]
        version = objects.fields(objects.fields(databases[0]).get("version"))
        about = {name: " ".join(objects.texts(item)) for name, item in version.items()}
    if not entries:
        raise Place(file).refusal("no data", "this holds no matrices. If it is a subset, check its filter.")
    _name_populations(entries)
    if about.get("Agreement"):
        notes.note("user agreement", f"Its use is subject to the agreement at {about['Agreement']}.")
    kingdoms = Counter(entry.metadata.get("Kingdom") for entry in entries)
    name = about.get("Database") or ("COMADRE" if kingdoms["Animalia"] > len(entries) / 2 else "COMPADRE")
    citation = CITATIONS.get(name.upper(), "")
    return Collection(f"{name} {about.get('Version', '')}".strip(), entries, citation, notes, digest)


@dataclass
class CompadreEntry(Entry):
    """One row of the database, with its matrices as they are `stored`."""

    metadata: dict[str, object]
    stored: dict[str, Array]
    stages: list[str]

    def matrices(self) -> dict[str, Array]:
        return {name: values.copy() for name, values in self.stored.items()}

    def rebuild(self) -> Rebuilt:
        whole = self.stored.get("matrix", np.empty(0))
        if whole.ndim != 2 or not 0 < len(whole) == whole.shape[1]:
            return Rebuilt(None, ("The matrix is missing, or is not square.",))
        states, problems = States.discrete(self._labels(len(whole))), []
        parts = [self.stored.get(name, np.empty(0)) for name in ("survival", "births", "clones")]
        has_parts = all(part.shape == whole.shape and np.isfinite(part).all() for part in parts)
        gap = np.abs(sum(parts) - whole).max() if has_parts else math.nan
        is_split = gap <= MOST_ROUNDING and min(part.min() for part in parts) >= 0
        if gap > ROUNDING:
            used = "their sum is used" if is_split else "only the matrix is used"
            problems.append(f"Survival, births and clones differ from the matrix by up to {gap:.2g}; {used}.")
        if self.metadata.get("MatrixFec") == "No":
            problems.append("Births were not measured, so λ is too low.")
        if _is_seasonal(self.metadata):
            problems.append("It is one season of the year, so its λ is no population's growth rate.")
        model, faults = (
            checked_model(states, parts[0], parts[1] + parts[2]) if is_split else checked_model(states, whole)
        )
        return Rebuilt(model, (*faults, *problems))

    def _labels(self, count: int) -> list[str]:
        """The authors' names for the stages. They are numbered if they repeat, and mere numbers if one is missing."""
        if len(self.stages) != count or {"", "NA"} & set(self.stages):
            return [str(number) for number in range(1, count + 1)]
        if len(set(self.stages)) < count:
            return [f"{number}: {stage}" for number, stage in enumerate(self.stages, 1)]
        return self.stages


def _rows(objects: RObjects, database: Any) -> Iterator[tuple[dict[str, Any], tuple[dict[str, Array], list[str]]]]:
    """Each row's metadata, with its matrices and stages."""
    contents = objects.fields(database)
    columns = objects.fields(contents.get("data") or contents["metadata"])
    matrices = [objects.fields(item) for item in (columns.pop("mat", None) or contents["mat"]).value]
    classes = contents["matrixClass"].value if "matrixClass" in contents else [own["matrixClass"] for own in matrices]
    metadata = {heading: objects.values(column) for heading, column in columns.items()}
    if any(len(column) != len(matrices) for column in (classes, *metadata.values())):
        raise Place(objects.file).refusal(
            "not a database",
            f"this has {len(matrices)} matrices, but not as many rows of metadata or of stages, so they "
            "cannot be matched. Take the same subset of each in R, or use the whole database.",
        )
    for index, (own, stages) in enumerate(zip(matrices, classes, strict=True)):
        stored = {name: objects.array(own[slot]) for name, slot in MATRICES.items() if slot in own}
        names = objects.fields(stages).get("MatrixClassAuthor")
        row = {heading: column[index] for heading, column in metadata.items()}
        yield row, (stored, [] if names is None else objects.column(names))


def _text(row: dict[str, Any], *headings: str) -> str:
    """The first of these cells that is filled."""
    cells = (cell_text(row.get(heading)) for heading in headings)
    return next((cell for cell in cells if cell not in ("", "NA", "nan")), "")


def _is_seasonal(row: dict[str, Any]) -> bool:
    return row.get("MatrixComposite") == "Seasonal" or row.get("MatrixSeasonal") == "Yes"


def _interval(row: dict[str, Any]) -> float:
    """The years in a row's step, or NaN if that is in doubt.

    Files with an AnnualPeriodicity have 0.2 for five years and 12 for a month, against the guide's definition, so from
    them only 1 is believed. A step that the matrix's own years contradict is not believed either.
    """
    step = number_or_nan(_text(row, "AnnualPeriodicity", "ProjectionInterval"))
    if not 0 < step < math.inf or (step != 1 and "AnnualPeriodicity" in row):
        return math.nan
    years = [_text(row, heading) for heading in ("MatrixStartYear", "MatrixEndYear")]
    if not all(map(str.isdecimal, years)):
        return step
    span, is_one_step = int(years[1]) - int(years[0]), row.get("MatrixComposite") == "Individual"
    return math.nan if step > max(span, 1) or (is_one_step and span > math.ceil(step)) else step


def _described(row: dict[str, Any]) -> dict[str, object]:
    published, doi = _text(row, "YearPublication"), _text(row, "DOI_ISBN", "DOI.ISBN")
    authors = f"{_text(row, 'Authors')} ({published})" if published else _text(row, "Authors")
    years = dict.fromkeys(_text(row, heading) for heading in ("MatrixStartYear", "MatrixEndYear"))
    return {
        "species": _text(row, "SpeciesAccepted", "SpeciesAuthor").replace("_", " ") or "unnamed species",
        "population": "",
        "citation": ", ".join(filter(None, [authors, _text(row, "Journal"), doi])),
        "interval": _interval(row),
        "period": "-".join(filter(None, years)),
        **row,
    }


def _name_populations(entries: list[CompadreEntry]) -> None:
    """Name each entry's population, which is one study's place and treatment. A mean matrix is one by itself."""
    named: dict[tuple[object, ...], str] = {}
    taken: Counter[tuple[object, str]] = Counter()
    for index, entry in enumerate(entries):
        row = entry.metadata
        kind = "seasonal" if _is_seasonal(row) else _text(row, "MatrixComposite").lower()
        is_year = kind in ("individual", "")
        words = [_text(row, "MatrixPopulation"), _text(row, "MatrixTreatment").replace("Unmanipulated", "")]
        name = ", ".join(filter(None, [*words, "" if is_year else f"{kind} {row['period']}".strip()])) or "unnamed"
        study = (_text(row, heading) for heading in ("SpeciesAuthor", "citation", "MatrixCaptivity", "StudiedSex"))
        step = _text(row, "AnnualPeriodicity", "ProjectionInterval"), str(row["interval"])
        shape = np.shape(entry.stored.get("matrix", ()))
        identity = (row["species"], *study, name, step, shape, *entry.stages) if is_year else (index,)
        if identity not in named:
            taken[row["species"], name] += 1
            count = taken[row["species"], name]
            named[identity] = name if count == 1 else f"{name} ({count})"
        row["population"] = named[identity]
