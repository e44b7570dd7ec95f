"""The notebook's side of a run: it checks the parameters, and shows and saves figures, tables and results."""

import ast
import base64
import html
import json
import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from demography.checks import DemographyWarning
from demography.io.bundled import bundled
from demography.markup import NOT_MATH
from demography.workbook.ledger import Ledger
from demography.workbook.parameters import Parameter, coerce_parameters, read_parameters
from demography.workbook.provenance import digests, versions

RESULTS_FORMAT = 1
# The runner names the folder to save into. Without it, as in JupyterLab or nbval, nothing is written.
OUTPUT_VARIABLE = "DEMOGRAPHY_OUTPUT"
# Tells the runner which files and folders were read, so that a sweep can see when they change.
SOURCES = "sources.json"


class Report:
    """Create one in the cell before the parameters, and call `check_parameters` in the cell after them."""

    def __init__(self) -> None:
        from IPython.core.getipython import get_ipython

        self._shell: Any = get_ipython()
        if self._shell is None:
            raise ValueError("A Report works only inside a notebook. Use `demography run` or `demography lab`.")
        self._folder = Path(os.environ[OUTPUT_VARIABLE]) if os.environ.get(OUTPUT_VARIABLE) else None
        self._declared: dict[str, Parameter] = {}
        self._injected: list[str] = []
        self._ledgers: dict[str, Ledger] = {}
        self._warned: set[str] = set()
        self.parameters: dict[str, Any] = {}
        self.inputs: dict[str, str] = {}
        self.results: dict[str, Any] = {}
        self._sources: dict[str, list[str]] = {"own": [], "bundled": []}
        self._save_json(SOURCES, self._sources)
        self._shell.events.register("pre_run_cell", self._notice_cell)
        # Python's own display of a warning is a file path and a line of code, and it shows each only once.
        warnings.showwarning = self._show_warning
        warnings.simplefilter("always", DemographyWarning)

    def _notice_cell(self, cell: Any) -> None:
        """Read the parameters cell as it runs: a kernel cannot see its notebook, and users edit their copies."""
        self._warned.clear()
        try:
            statements = ast.parse(cell.raw_cell).body
        except SyntaxError:
            return
        if cell.raw_cell.startswith("# Parameters\n") and all(isinstance(node, ast.Assign) for node in statements):
            self._injected = list(read_parameters(cell.raw_cell))  # the cell that papermill adds
        elif statements and isinstance(statements[0], ast.AnnAssign):
            found = read_parameters(cell.raw_cell)
            if not self.parameters or found.keys() & self._declared.keys():
                self._declared = found

    def check_parameters(self) -> None:
        """Check the parameters against their declarations, and convert those that arrived as text."""
        namespace = self._shell.user_ns
        if not self._declared:
            raise ValueError(
                "No parameters were seen. Declare them with types, as in `seed: int = 1`, in a cell of their own, "
                "and run it after the one with Report()."
            )
        given = {name: namespace[name] for name in [*self._declared, *self._injected]}
        self.parameters = coerce_parameters(self._declared, given)
        namespace.update(self.parameters)
        for name, value in self.parameters.items():
            if self._declared[name].is_path:
                for path in value if isinstance(value, list) else filter(None, [value]):
                    self.input(path)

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

        text = fill_markdown(template, *values, **named)
        _show({"text/markdown": text, "text/plain": text})

    def note(self, text: str) -> None:
        """Show plain text in a box: an assumption, a warning, or why something is left out."""
        style = "border-left:4px solid #E69F00;padding:0.4em 0.8em;margin:0.5em 0;background:#E69F0018"
        box = f'<div class="demography-note {NOT_MATH}" style="{style}">{html.escape(text)}</div>'
        _show({"text/html": box, "text/plain": text})

    def _show_warning(self, message: Warning | str, *details: Any, **more: Any) -> None:
        if str(message) not in self._warned:
            self._warned.add(str(message))
            self.note(f"Warning: {message}")

    def table(self, name: str, data: Any, caption: str, digits: int | Mapping[str, int] = 4) -> None:
        """Show a table, and save it as tables/NAME.csv."""
        from demography.display.tables import Table

        table = Table(data, caption, digits)
        if path := self._path("tables", name, ".csv"):
            table.to_csv(path)
        _show({"text/html": table._repr_html_(), "text/plain": repr(table)})

    @contextmanager
    def figure(self, name: str, caption: str, *, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Yield axes to draw on; then show the figure and save it as figures/NAME.png.

        `size` is in inches; other options go to `Figure.subplots`.
        """
        from demography.display.style import png, styled_figure

        with styled_figure(rows, columns, **options) as (figure, ax):
            yield ax
            image = png(figure, dpi=120)
        if path := self._path("figures", name, ".png"):
            path.write_bytes(image)
        metadata = {"image/png": {"width": round(figure.get_figwidth() * 96), "alt": caption}}
        _show({"image/png": base64.b64encode(image).decode(), "text/plain": f"Figure {name}"}, metadata)
        _show({"text/html": f'<p class="caption {NOT_MATH}">{html.escape(caption)}</p>', "text/plain": caption})

    def record(self, **results: Any) -> None:
        """Keep numbers, text or arrays for results.json. Single values become the columns of a sweep's summary."""
        self.results |= {name: plain(value) for name, value in results.items()}

    def ledger(self, example: str, *, applicable: bool = True) -> Ledger:
        """Start the ledger of the values in data/EXAMPLE/published.csv."""
        self._ledgers[example] = Ledger(self.data(example, "published.csv"), applicable=applicable)
        return self._ledgers[example]

    def finish(self) -> None:
        """Show the ledger and write results.json. A mismatch in the ledger makes `demography run` exit non-zero."""
        from demography.display.tables import Table

        rows = [row for ledger in self._ledgers.values() for row in ledger.records()]
        for ledger in self._ledgers.values():
            _show({"text/html": ledger._repr_html_(), "text/plain": repr(ledger)})
        if rows and (path := self._path("tables", "ledger", ".csv")):
            Table(rows).to_csv(path)
        contents = {"format": RESULTS_FORMAT, "parameters": self.parameters, "versions": versions()}
        self._save_json("results.json", contents | {"inputs": self.inputs, "results": self.results, "ledger": rows})
        self._save_json(SOURCES, self._sources)

    def _save_json(self, name: str, contents: Mapping[str, Any]) -> None:
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            text = json.dumps(plain(contents), indent=1, allow_nan=False)
            (self._folder / name).write_text(text + "\n", encoding="utf-8")

    def _path(self, folder: str, name: str, suffix: str) -> Path | None:
        from demography.display.text import file_name

        if self._folder is None:
            return None
        (self._folder / folder).mkdir(parents=True, exist_ok=True)
        return self._folder / folder / (file_name(name) + suffix)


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
