"""The bundled notebooks' parameters are declared in the package, and their cells are written from that."""

import inspect
import runpy
from pathlib import Path

import pytest
from bs4 import BeautifulSoup

import demography as dm
from demography.io.bundled import bundled
from demography.workbook.declarations import GROUPS, NOTEBOOKS, arguments, declared
from demography.workbook.parameters import read_parameters
from demography.workbook.runner.form import fields
from demography.workbook.runner.notebooks import bundled_notebooks, find_notebook, read_notebook
from demography.workbook.runner.pages import render
from demography.workbook.runner.study_file import study_text

SCRIPT = Path(__file__).resolve().parents[2] / "scripts" / "write_reference.py"


def defaults(notebook):
    return {name: parameter.default for name, parameter in declared(notebook).items()}


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_the_parameters_cell_is_current(path):
    found = read_notebook(path).parameters
    assert list(found.values()) == list(declared(path.stem).values()), "Run `make docs`."


def test_a_written_cell_is_read_back_as_it_was_declared():
    write = runpy.run_path(str(SCRIPT))["parameters_cell"]
    for notebook in NOTEBOOKS:
        assert read_parameters(write(notebook)) == declared(notebook)


@pytest.mark.parametrize("group", GROUPS)
def test_each_parameter_is_listed_once_with_a_label_and_sentences_of_help(group):
    names = [entry.name for entry in GROUPS[group] if not isinstance(entry, str)]
    assert names == list(declared(group))
    for parameter in declared(group).values():
        assert parameter.label
        assert parameter.help.endswith(".")
        assert parameter.help.count("`") % 2 == 0


def test_notebooks_08_and_10_say_the_same_of_what_they_share():
    matrices, viability = declared("08_your_matrices"), declared("10_your_viability")
    assert [name for name in matrices if matrices[name].description != viability[name].description] == ["initial"]


def test_a_group_takes_its_own_values_and_checks_them():
    values = {"interval": "0.5", "keep_if": "site = Fen, year > 2000", "seed": 3}
    assert arguments("size reading", values) == {"interval": 0.5, "keep_if": ["site = Fen", "year > 2000"]}
    with pytest.raises(ValueError, match="interval"):
        arguments("size reading", {"interval": 0})
    with pytest.raises(ValueError, match="size reading"):
        arguments("size readng", values)


@pytest.mark.parametrize(
    ("group", "notebook", "reader", "file"),
    [
        ("matrix reading", "08_your_matrices", dm.read_study, "your_matrices/records.csv"),
        ("matrix reading", "10_your_viability", dm.read_study, "your_matrices/records.csv"),
        ("size reading", "09_your_ipm", dm.read_size_records, "your_ipm/simulated_plants.csv"),
        ("count reading", "11_your_counts", dm.read_counts, "your_counts/simulated_counts.csv"),
    ],
)
def test_a_reader_takes_its_whole_group(group, notebook, reader, file):
    given = arguments(group, defaults(notebook))
    assert list(given) == list(declared(group))
    path = bundled("data", file)
    assert reader(path, **given).table().equals(reader(path).table())


def test_the_fit_takes_its_whole_group():
    assert declared("size fitting").keys() <= inspect.signature(dm.SizeFit).parameters.keys()


@pytest.mark.parametrize(
    ("comment", "label", "help"),
    [
        ("Harvest", "Harvest", ""),
        ("Harvest. It is a share. Try 0.1.", "Harvest", "It is a share. Try 0.1."),
        ("Is it fatal? `auto` decides.", "Is it fatal?", "`auto` decides."),
        ("A driver, e.g. rain, as in Fig. 2", "A driver, e.g. rain, as in Fig. 2", ""),
    ],
)
def test_the_first_sentence_of_a_description_is_the_label(comment, label, help):
    parameter = read_parameters(f"x: float = 0.5  # {comment} [0 to 1]")["x"]
    assert (parameter.label, parameter.help, parameter.description) == (label, help, comment)


def test_the_list_and_a_study_file_give_the_label_and_the_help(command):
    births = declared("08_your_matrices")["births"]
    saved = study_text(find_notebook("your_matrices"), {}, Path())
    for text in (command("list", "your_matrices").output, saved.replace("\n# ", " ")):
        assert f"{births.label}. {births.help}" in " ".join(text.split())


def test_the_form_gives_the_label_the_name_and_the_help_as_text(notebook):
    source = "size: float = 1.0  # <i>Size</i>. Keep it <b>small</b>, as in `x < 2`."
    own = read_notebook(notebook("own.ipynb", ("parameters", source)))
    texts = fields.starting_texts(own)
    context = dict.fromkeys(
        ["home", "name", "folder", "token", "title", "warning", "out", "nonce", "source", "reading"], ""
    )
    page = render("form.html", notebook=own, texts=texts, defaults=texts, fields=fields, **context)
    field = BeautifulSoup(page, "html.parser").find(class_="field")
    assert list(field.label.stripped_strings) == ["<i>Size</i>", "size"]
    assert field.find(class_="help").text == "Keep it <b>small</b>, as in x < 2."
    assert field.find(class_="help").code.text == "x < 2"
