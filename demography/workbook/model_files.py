"""A model's matrices as CSV files, which `read_study` and R's `read.csv(file, row.names = 1)` both take back."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from demography.checks import ROUNDING, Array
from demography.io.formats.cells import is_text
from demography.io.guess.vocabulary import CORNER, stage_key
from demography.io.matrices.block import MOST_STAGES
from demography.io.matrices.grids import COLUMNS_FROM
from demography.io.matrices.panel import is_aside, names_matrices
from demography.models.matrix import MatrixModel
from demography.models.states import PARTS

MOST_STATES_SAVED = 2000  # each file may then take 90 MB


def model_files(model: MatrixModel) -> dict[str, Array]:
    """The matrices to save, by file name. A reader refuses survival above 1, as a coarse mesh or a database may give,
    and so such a model is saved whole."""
    if model.is_split and model.survival.sum(axis=0).max() <= 1 + ROUNDING:
        return {f"{name}.csv": part for name, part in zip(PARTS, model.parts, strict=True)}
    return {"matrix.csv": model.matrix}


def files_in_words(model: MatrixModel, about: str, interval: float) -> str:
    """A few sentences on what the files hold, and on the λ that they give."""
    count, rate = len(model.stages), model.growth_rate
    if count > MOST_STATES_SAVED:
        return f"The model is not saved: it has {count:,} states, and the limit is {MOST_STATES_SAVED:,}."
    files = " and ".join(f"model/{name}" for name in model_files(model))
    said = f"A run saves the model in {files}, with columns as “from”. It is {about}. Its λ is {rate:.6f}"
    if interval > 0 and interval != 1:
        said += f" for one step of {interval:g} years, and so {rate ** (1 / interval):.6f} a year. "
        said += f"To read it back, set interval to {interval:g}."
    else:
        said += "." if interval == 1 else " for one step, whose length is in doubt."
    if not 2 <= count <= MOST_STAGES:
        said += f" Read it in R or pandas, since this workbook reads matrices of 2 to {MOST_STAGES} states."
    return said


def save_model(model: MatrixModel, folder: Path) -> None:
    """Write the files, with the byte-order mark that Excel needs to read UTF-8."""
    if len(model.stages) > MOST_STATES_SAVED:
        return
    labels = _labels(model.stages)
    folder.mkdir(parents=True, exist_ok=True)
    for name, matrix in model_files(model).items():
        rows = ([label, *map(_every_digit, row)] for label, row in zip(labels, matrix.tolist(), strict=True))
        with (folder / name).open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows([[COLUMNS_FROM, *labels], *rows])


def _labels(stages: Sequence[str]) -> list[str]:
    """The stages' own names, unless a program could take one for a number, a formula, a heading or another stage."""
    names = [" ".join(stage.split()) for stage in stages]
    are_words = all(name[:1].isalpha() and is_text(name) for name in names)
    if not are_words or any(is_aside(name) or names_matrices(name) or CORNER.fullmatch(name.lower()) for name in names):
        names = [f"stage {name}" for name in names]
    if len(set(map(stage_key, names))) < len(names):  # such as the nodes at -1.5 and 1.5
        names = [f"{name} ({number})" for number, name in enumerate(names, start=1)]
    return names


def _every_digit(value: float) -> str:
    """The shortest text that gives the number back. The point of 1.125 could separate thousands, so it gets a 0."""
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)) if value else "0"
