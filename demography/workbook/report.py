"""The notebook's side of a run: it checks the parameters, and shows and saves what the notebook finds."""

import base64
import html
import itertools
import json
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from demography.findings import Check, DemographyWarning, Undefined, failures
from demography.io.bundled import bundled
from demography.markup import NOT_MATH
from demography.models.matrix import MatrixModel
from demography.workbook import declarations
from demography.workbook.both_ways import priced, with_declared
from demography.workbook.ledger import Ledger
from demography.workbook.model_files import files_in_words, save_model
from demography.workbook.parameters import Parameter, coerce_parameters, read_parameters
from demography.workbook.provenance import digests, versions

RESULTS_FORMAT = 1
# The runner names the folder to save into. Without it, as in JupyterLab or nbval, nothing is written.
OUTPUT_VARIABLE = "DEMOGRAPHY_OUTPUT"
# And the notebook that it runs, whose tags a kernel cannot see.
NOTEBOOK_VARIABLE = "DEMOGRAPHY_NOTEBOOK"
# And the forms in which figures are saved besides PNG, as in "svg pdf".
FIGURES_VARIABLE = "DEMOGRAPHY_FIGURES"
# Tells the runner which files and folders were read, so that a sweep can see when they change.
SOURCES = "sources.json"
# And the findings of the checks that failed, so that the form can mark their parameters.
FAILED_CHECKS = "failed_checks.json"
# Keys in an output's metadata, by which the HTML report knows a note and the closing recap.
NOTE, RECAP = "demography-note", "demography-recap"


@dataclass
class _Contribution:
    """What one cell adds to the opening and the end of the report."""

    lead: list[str] = field(default_factory=list)
    answer: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    ledgers: list[tuple[str, Ledger]] = field(default_factory=list)


class Report:
    """Create one in the cell before the parameters, and call `check_parameters` in the cell after them."""

    def __init__(self) -> None:
        from IPython.core.getipython import get_ipython

        self._shell: Any = get_ipython()
        if self._shell is None:
            raise ValueError("A Report works only inside a notebook. Use `demography run` or `demography lab`.")
        self._folder = Path(os.environ[OUTPUT_VARIABLE]) if os.environ.get(OUTPUT_VARIABLE) else None
        self._tagged = _tagged_parameters()
        self._declared = self._tagged or {}
        self._has_types = False
        self._injected: list[str] = []
        self._saved: dict[str, Path] = {}  # in lower case, as Windows and macOS compare names
        self._numbered: list[str] = []
        self._about_model = ""
        self._warned: set[str] = set()
        self._current = _Contribution()
        self._contributions: dict[object, _Contribution] = {None: self._current}  # by cell
        self._priced: Callable[[Check], Check] = lambda check: check
        self.parameters: dict[str, Any] = {}
        self.inputs: dict[str, str] = {}
        self.results: dict[str, Any] = {}
        self._sources: dict[str, list[str]] = {"own": [], "bundled": []}
        self._save_json(SOURCES, self._sources)
        self._shell.events.register("pre_run_cell", self._start_cell)
        if self._tagged is None:
            self._shell.events.register("pre_run_cell", self._notice_parameters)
        # Python's own display of a warning is a file path and a line of code, and it shows each only once.
        warnings.showwarning = self._show_warning
        warnings.simplefilter("always", DemographyWarning)

    def _start_cell(self, cell: Any) -> None:
        """A cell that is run again replaces its contribution, and shows its warnings anew."""
        identity = cell.cell_id or object()  # papermill names no cells, and runs each once
        if identity in self._contributions:
            self._warned.clear()
        self._current = self._contributions[identity] = _Contribution()

    def _notice_parameters(self, cell: Any) -> None:
        """Without the runner, tell the parameters cell from the others as it runs: users edit their copies."""
        source = cell.raw_cell
        try:
            found = read_parameters(source)
        except SyntaxError:
            return
        has_types = any(re.search(rf"(?m)^{name} *:", source) for name in found)
        if self._declared and source.startswith("# Parameters\n") and not has_types:
            self._injected = list(found)  # the cell that papermill adds
            return
        if self._declared and (self.parameters or ".check_parameters(" in source):
            # From the check onwards, only the same cell run again counts.
            shared = found.keys() & self._declared.keys()
            is_parameters = bool(shared) if has_types else not self._has_types and shared == self._declared.keys()
        else:
            is_parameters = has_types or not self._has_types
        if found and is_parameters:
            self._declared, self._has_types = found, has_types

    def check_parameters(self) -> None:
        """Check the parameters against their declarations, and convert those that arrived as text."""
        namespace = self._shell.user_ns
        given = {name: namespace[name] for name in [*self._declared, *self._injected] if name in namespace}
        if not given and self._tagged != {}:
            raise ValueError(
                "No parameters were seen. Declare them, as in `seed: int = 1`, in a cell of their own, "
                "and run it between Report() and check_parameters()."
            )
        self.parameters = coerce_parameters(self._declared, given)
        namespace.update(self.parameters)
        for name, value in self.parameters.items():
            if self._declared[name].is_path and value:
                for path in value if isinstance(value, list) else [value]:
                    self.input(path)

    def arguments(self, group: str, **otherwise: Any) -> dict[str, Any]:
        """The checked values of a group of parameters, such as "matrix reading", to pass to a function with `**`.

        Any in `otherwise` take the place of the user's own; a list is added to theirs.
        """
        # The values are today's, in case the parameters cell was run again after the check.
        namespace = self._shell.user_ns
        values = declarations.arguments(group, {name: namespace[name] for name in self._declared if name in namespace})
        return declarations.arguments(group, with_declared(values, otherwise))

    def both_ways(self, read: Callable[..., Any], answer: Callable[[Any], str]) -> None:
        """From here on, let each failed check that has a remedy say what the answer would be with it.

        `read` takes the remedy's parameters, and reads the data again. `answer` gives one population's in a few words.
        """
        self._priced = lambda check: priced(check, read, answer, self.parameters.get("group", ""))

    def input(self, path: str | Path) -> Path:
        """Record the digest of a file or folder that the results depend on. Path parameters are recorded unasked."""
        self.inputs |= digests(Path(path), Path(path).as_posix())
        self._sources["own"].append(Path(path).as_posix())
        return Path(path)

    def data(self, *parts: str) -> Path:
        """A file or folder in the bundled data/, recorded as an input."""
        path = bundled("data", *parts)
        self.inputs |= digests(path, "/".join(["data", *parts]))
        self._sources["bundled"].append("/".join(["data", *parts]))
        return path

    def say(self, template: str, *values: object, **named: object) -> None:
        """Show a computed sentence. The template is Markdown, filled as by `str.format`; the values stay text."""
        from demography.display.text import fill_markdown

        _show_markdown(fill_markdown(template, *values, **named))

    def answer(self, template: str, *values: object, **named: object) -> None:
        """Show a sentence as `say` does, and add it to the answer with which the report opens."""
        from demography.display.text import fill_markdown

        sentence = fill_markdown(template, *values, **named).rstrip()
        self._current.answer.append(sentence)
        _show_markdown(sentence)

    def lead(self, template: str, *values: object, **named: object) -> None:
        """Add a sentence to the answer as `answer` does, but before the others."""
        self.answer(template, *values, **named)
        self._current.lead.append(self._current.answer.pop())

    def method(self, template: str, *values: object, **named: object) -> None:
        """Add a sentence to methods.md, filled as by `say`. One that starts with "- " goes in a list below the rest.

        Cite a source as in `(Caswell 2001)`. Its reference comes from `cite` in the notebook's metadata.
        """
        from demography.display.text import fill_markdown

        self._current.methods.append(fill_markdown(template, *values, **named).strip())

    def model(self, model: MatrixModel, about: str, interval: float = 1) -> None:
        """Save the report's one model in model/, and say so. `about` says which it is, and `interval` is its step."""
        if self._folder and self._about_model:
            raise ValueError("A report saves one model, and this is its second. Save the others with report.table.")
        self._about_model = files_in_words(model, about, interval)
        self.say("{}", self._about_model)
        if self._folder:
            save_model(model, self._folder / "model")

    def check(self, *checks: Check) -> None:
        """Keep checks for the opening of the report and for results.json. One that failed also shows here."""
        for check in checks:
            if not isinstance(check, Check):
                raise ValueError(f"{check!r} is not a Check. Give dm.Check(name, passed, message), or *a_list_of_them.")
        checks = tuple(map(self._priced, checks))
        self._current.checks += checks
        for failure in failures(checks):
            self.note(failure)

    def note(self, text: str) -> None:
        """Show plain text in a box: an assumption, a warning, or why something is left out."""
        _show_note(text)

    def _show_warning(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in self._warned:
            self._warned.add(str(message))
            self.note(f"Warning: {message}")

    def table(
        self, name: str, data: Any, caption: str, digits: int | Mapping[str, int] = 4, *, fold: bool = True
    ) -> None:
        """Show a DataFrame, or a result's `table()`; and save it as tables/NAME.csv. A long one will `fold`."""
        from demography.display.tables import ShownTable

        table = ShownTable(data, caption, digits, fold=fold)
        if path := self._path("tables", name, ".csv"):
            table.to_csv(path)
        _show_table(table)

    @contextmanager
    def figure(self, name: str, caption: str, *, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Yield axes to draw on; then show the figure and save it as figures/NAME.png, and as `--figures` asks.

        `size` is in inches; other options go to `Figure.subplots`.
        """
        from demography.display.style import png, styled_figure, vector

        with styled_figure(rows, columns, **options) as (figure, ax):
            yield ax
            image = png(figure, dpi=120)
            if path := self._path("figures", name, ".png"):
                path.write_bytes(image)
                for form in os.environ.get(FIGURES_VARIABLE, "").split():
                    path.with_suffix(f".{form}").write_bytes(vector(figure, form))
        metadata = {"image/png": {"width": round(figure.get_figwidth() * 96), "alt": caption}}
        _show({"image/png": base64.b64encode(image).decode(), "text/plain": f"Figure {name}"}, metadata)
        _show({"text/html": f'<p class="caption {NOT_MATH}">{html.escape(caption)}</p>', "text/plain": caption})

    def record(self, **results: Any) -> None:
        """Keep numbers, text or arrays for results.json. Single values become the columns of a sweep's summary."""
        self.results |= {name: plain(value) for name, value in results.items()}

    def ledger(
        self, example: str, *, applicable: bool = True, rows: Iterable[Mapping[str, str]] | None = None
    ) -> Ledger:
        """Start the ledger of the values in data/EXAMPLE/published.csv, or of `rows` with that file's columns."""
        references = self.data(example, "published.csv") if rows is None else rows
        ledger = Ledger(references, applicable=applicable, inputs=self.inputs)
        self._current.ledgers.append((example, ledger))
        return ledger

    def finish(self) -> None:
        """Show the ledger, recap the answer and checks, and write results.json.

        A mismatch in the ledger makes `demography run` exit non-zero; a failed check does not.
        """
        from demography.display.tables import ShownTable

        ledgers = [named for cell in self._contributions.values() for named in cell.ledgers]
        for _, ledger in ledgers:
            _show_table(ledger)
        rows = [row for _, ledger in ledgers for row in ledger.records()]
        if rows and self._folder:
            if (table := self._saved.get("ledger.csv")) and (elsewhere := self._path("tables", table.stem, ".csv")):
                self._saved.pop("ledger.csv").rename(elsewhere)
            (self._folder / "tables").mkdir(exist_ok=True)
            ShownTable(rows).to_csv(self._folder / "tables" / "ledger.csv")
        if self._numbered:
            self.note(f"Some names are used twice, capitals aside, and so were saved as {', '.join(self._numbered)}.")
        answer = [sentence for cell in self._contributions.values() for sentence in cell.lead]
        answer += [sentence for cell in self._contributions.values() for sentence in cell.answer]
        own_checks = [check for cell in self._contributions.values() for check in cell.checks]
        checks = own_checks + [ledger.as_check(f"{example} ledger") for example, ledger in ledgers]
        if answer or own_checks:
            _show_markdown(_recap(answer, checks), {RECAP: True})
        contents = {
            "format": RESULTS_FORMAT,
            "parameters": self.parameters,
            "versions": versions(),
            "inputs": self.inputs,
            "results": self.results,
            "ledger": rows,
            "answer": answer,
            "checks": [check._asdict() | {"passed": bool(check.passed)} for check in checks],
        }
        if methods := [sentence for cell in self._contributions.values() for sentence in cell.methods]:
            contents |= {"methods": methods, "model": self._about_model}
        self._save_json("results.json", contents)
        self._save_json(FAILED_CHECKS, {"findings": [check.finding.as_json() for check in checks if not check.passed]})
        self._save_json(SOURCES, self._sources)

    def _save_json(self, name: str, contents: Mapping[str, Any]) -> None:
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            text = json.dumps(plain(contents), indent=1, allow_nan=False)
            (self._folder / name).write_text(text + "\n", encoding="utf-8")

    def _path(self, folder: str, name: str, suffix: str) -> Path | None:
        """Where to save a table or a figure, if anywhere. One whose name is taken gets a number."""
        from demography.display.text import file_name

        if self._folder is None:
            return None
        (self._folder / folder).mkdir(parents=True, exist_ok=True)
        wanted = file_name(name) + suffix
        numbered = (f"{file_name(name)}-{number}{suffix}" for number in itertools.count(2))
        free = next(each for each in itertools.chain([wanted], numbered) if each.lower() not in self._saved)
        if free != wanted:
            self._numbered.append(f"{folder}/{free}")
        self._saved[free.lower()] = self._folder / folder / free
        return self._folder / folder / free


def _tagged_parameters() -> dict[str, Parameter] | None:
    """The parameters in the cell that is tagged for them. It is None outside the runner, or if no cell has the tag."""
    if not os.environ.get(NOTEBOOK_VARIABLE):
        return None
    cells = json.loads(Path(os.environ[NOTEBOOK_VARIABLE]).read_bytes())["cells"]
    for cell in cells:
        if cell["cell_type"] == "code" and "parameters" in cell["metadata"].get("tags", []):
            return read_parameters("".join(cell["source"]))
    return None


@contextmanager
def if_defined(what: str) -> Iterator[None]:
    """Leave out the rest of the block, and say why, if `what` is undefined for these data. It needs no `Report`."""
    try:
        yield
    except Undefined as cause:
        _show_note(f"Left out {what}. {cause}")


def _recap(answer: list[str], checks: list[Check]) -> str:
    """The opening of the HTML report, as Markdown for the end of a notebook."""
    from demography.display.text import fill_markdown

    failed = [check for check in checks if not check.passed]
    paragraphs = ["**In short**", *answer]
    paragraphs += [fill_markdown("**Check failed: {}.** {}", check.name, check.message) for check in failed]
    if checks:
        paragraphs.append(f"Checks passed: {len(checks) - len(failed)} of {len(checks)}.")
    return "\n\n".join(paragraphs)


def _show_note(text: str) -> None:
    style = "border-left:4px solid #E69F00;padding:0.4em 0.8em;margin:0.5em 0;background:#E69F0018"
    box = f'<div class="demography-note {NOT_MATH}" style="{style}">{html.escape(text)}</div>'
    _show({"text/html": box, "text/plain": text}, {NOTE: True})


def _show_markdown(text: str, metadata: dict[str, Any] | None = None) -> None:
    _show({"text/markdown": text, "text/plain": text}, metadata)


def _show_table(table: Any) -> None:
    _show({"text/html": table._repr_html_(), "text/plain": repr(table)})


def _show(bundle: dict[str, str], metadata: dict[str, Any] | None = None) -> None:
    from IPython.display import display

    display(bundle, metadata=metadata, raw=True)


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: NaN becomes null, an infinity "inf" or "-inf", and other objects text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "items"):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range) or hasattr(value, "tolist"):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
