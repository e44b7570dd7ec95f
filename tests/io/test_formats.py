"""What holds for every format of file."""

import gzip
import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import demography as dm

from .writers import ods, r_matrix, r_vector, rda, rds, xls


def printed_r(matrices, stages, width):
    lines = []
    for name, matrix in matrices.items():
        lines.append(f"${name}")
        for start in range(0, len(stages), width):
            rows = [stages[start : start + width], *matrix[:, start : start + width].tolist()]
            for label, row in zip(["", *stages], rows, strict=True):
                lines.append(f"{label:8}" + "".join(f"{cell:>9}" for cell in row))
        lines.append("")
    return "\n".join(lines)


def displayed_in_matlab(matrices, width):
    lines = []
    for name, matrix in matrices.items():
        lines.append(f"{name} =\n")
        for start in range(0, len(matrix), width):
            lines.append(f"  Columns {start + 1} through {min(start + width, len(matrix))}\n")
            lines += ["".join(f"{cell:10.4f}" for cell in row) for row in matrix[:, start : start + width]]
            lines.append("")
    return "\n".join(lines)


def in_every_format(seed):
    """Random matrices, their stages, and the content of a file in each format."""
    rng = np.random.default_rng(seed)
    size, width = rng.integers(2, 10, 2)
    stages = [f"size {index}" for index in rng.permutation(size)]
    matrices = {}
    for year in rng.permutation(9)[: rng.integers(2, 5)]:
        matrix = rng.random((size, size)) * (rng.random((size, size)) < 0.7) / size
        matrix[0, -1] = 1 + rng.random()
        matrices[f"y200{year}"] = matrix.round(4)
    pages, typed = {}, ""
    for name, matrix in matrices.items():
        pages[name] = [["", *stages], *([stage, *row] for stage, row in zip(stages, matrix.tolist(), strict=True))]
        typed += f"{name} = [{'; '.join(' '.join(map(str, row)) for row in matrix)}];\n"
    variables = {name: r_matrix(matrix, stages) for name, matrix in matrices.items()}
    files = {
        "book.xlsx": pages,
        "book.xls": xls(pages),
        "book.ods": ods(pages),
        "list.rds": gzip.compress(rds(r_vector(list(variables.values()), names=r_vector(list(variables))))),
        "variables.rda": rda(**variables),
        "printed.txt": printed_r(matrices, stages, width),
        "typed.m": typed,
        "displayed.m": displayed_in_matlab(matrices, width),
    }
    return matrices, tuple(stages), files


@pytest.mark.parametrize("seed", range(12))
def test_the_same_matrices_give_the_same_models(save, seed):
    matrices, stages, files = in_every_format(seed)
    for name, content in files.items():
        models = dm.read_study(save(content, name)).models
        assert list(models) == list(matrices), name
        for year, model in models.items():
            assert_array_equal(model.matrix, matrices[year], name)
            assert name.endswith(".m") or model.stages == stages


@pytest.mark.parametrize("name", ["printed.txt", "typed.m", "displayed.m", "array.txt", "mixed.txt"])
def test_mutated_text_raises_only_value_errors(save, name):
    whole = in_every_format(3)[2].get(name) or (Path(__file__).parent / "r" / name).read_text(encoding="utf-8")
    pieces = ["", *"\n \t[];,=$`%'\"-0é", "\n\n", "...", "NA", "e999", "\n> ", ", , ", "\n 1.0e-03 *\n", "Column 2\n"]
    rng, refused = random.Random(1), 0
    for _ in range(200):
        text = whole
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(text))
            text = text[:start] + rng.choice(pieces) + text[start + rng.choice([0, 0, 1, 20]) :]
        try:
            dm.read_study(save(text, name))
        except ValueError:
            refused += 1
    assert 20 < refused < 200
