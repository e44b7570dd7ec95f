"""One population of COMPADRE or COMADRE as the yearly matrices of a study, for notebooks 08 and 10."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from demography.checks import ROUNDING
from demography.findings import Check, Notes, Refusal
from demography.io.databases.compadre import read_compadre
from demography.io.formats.files import Source
from demography.io.options import Options
from demography.models.matrix import MatrixModel


class Population(NamedTuple):
    """The models by period, the checks of what the database says about them, and whom to cite."""

    models: dict[str, MatrixModel]
    checks: tuple[Check, ...]
    source: str


def read_population(path: Source, options: Options, notes: Notes) -> Population:
    """Read the population that `options.population` names from a file of COMPADRE or COMADRE."""
    if not isinstance(path, str | Path) or Path(path).is_dir():
        raise Refusal(
            "not a database",
            "population chooses from the .RData file of COMPADRE or COMADRE, which these data are not. For sites in "
            "your own data set group; for PADRINO's IPMs use the notebook published_models.",
            parameters=["population", "group"],
        )
    collection = read_compadre(path)
    periods = collection.periods(options.population)
    first = next(iter(periods.values()))
    name, metadata = collection.population_of(first), collection.entries[first].metadata
    sources = "; and ".join(filter(None, [str(metadata["citation"]), collection.citation]))
    models, flags = {}, []
    for period in options.kept(list(periods), notes):
        model, problems = collection.entries[periods[period]].rebuild().model, collection.problems(periods[period])
        if model is None:
            remedy = f"Set leave_out to {period!r}." if len(periods) > 1 else "Choose another population."
            text = f"{name} has no matrix for {period}. {problems} {remedy}"
            raise Refusal("no matrix", text, parameters=["leave_out" if len(periods) > 1 else "population"])
        models[period] = _without_excess_survival(model, period, notes)
        if model.is_split and collection.matrices(periods[period])["clones"].any():
            notes.note(
                "clones as births", "Clones count as births, so R0, recruits and lifespans include them.", warn=True
            )
        flags += [f"In {period}: {problems}"] if problems else []
    if len(models) > 1 and any("(row" in period for period in models):
        flags.append("Some matrices share a year or have none, so they may be plots. They were taken for years.")
    remedy = "See the source before you rely on these results, or set leave_out."
    message = " ".join([*flags, remedy]) if flags else "There are none."
    flagged = Check("flags in the database", not flags, message, parameters=["leave_out"])
    step = _step(float(str(metadata["interval"])), options.interval)
    return Population(models, (flagged, step), f"The matrices are of {name} ({collection.name}). Cite {sources}.")


def _without_excess_survival(model: MatrixModel, period: str, notes: Notes) -> MatrixModel:
    """Scale survival down to 1 where it is above, since the fates of individuals are drawn from it."""
    if not model.is_split or (totals := model.survival.sum(axis=0)).max() <= 1 + ROUNDING:
        return model
    text = f"In {period}, each column of survival that sums to more than 1 was scaled to 1."
    notes.note("survival scaled", text, warn=True)
    return MatrixModel.from_parts([model.survival / np.maximum(totals, 1), model.fecundity], model.states)


def _step(stored: float, declared: float) -> Check:
    """Check the `declared` years in one step against those `stored` in the database."""
    name = "length of a step"
    if math.isnan(stored):
        message = f"The database leaves the step in doubt, and it was taken as {declared:g} year(s)."
        return Check(
            name, declared != 1, f"{message} Find it in the source, and set interval.", parameters=["interval"]
        )
    if declared == 1 and stored != 1:
        message = f"One step of these matrices is {stored:g} years, but interval is 1. Set it to {stored:g}."
        raise Refusal(name, message, parameters=["interval"])
    message = f"The database gives {stored:g} year(s), and interval is {declared:g}."
    return Check(name, math.isclose(stored, declared, rel_tol=0.01), message, parameters=["interval"])
