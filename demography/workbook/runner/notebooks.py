"""Finding a notebook, and reading what it declares without running it."""

import contextlib
import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import demography
from demography import checks
from demography.findings import Refusal
from demography.io.bundled import bundled
from demography.names import as_names
from demography.workbook.parameters import Parameter, coerce_parameters, read_parameters

LAB_FOLDER = "notebooks"


@dataclass(frozen=True)
class Notebook:
    """A notebook as it was when read, without its outputs, so that editing it cannot change a sweep under way."""

    path: Path
    title: str
    text: str
    digest: str
    parameters: dict[str, Parameter]
    injected: dict[str, Any]  # the values of an earlier run, if this is that run's notebook.ipynb
    introduction: str = ""  # plain text
    version: str = ""  # of the workbook that it came with
    citations: tuple[str, ...] = ()

    @property
    def takes_data(self) -> bool:
        return "data" in self.parameters

    @property
    def sections(self) -> dict[str, list[Parameter]]:
        """The parameters by their heading, which is empty for the common ones."""
        found: dict[str, list[Parameter]] = {}
        for parameter in self.parameters.values():
            found.setdefault(parameter.section, []).append(parameter)
        return found

    @property
    def name(self) -> str:
        """The name of its folder of results. Names with dots are kept for the runner's own files."""
        return self.path.stem.replace(".", "_").strip() or "notebook"

    def located(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The values to inject, unchecked. A path in the notebook is looked for beside it, as JupyterLab would."""
        paths = {name: item.default for name, item in self.parameters.items() if item.is_path}
        defaults = {name: path for name, path in paths.items() if path and isinstance(path, str | list)}
        values = {name: value for name, value in (defaults | self.injected).items() if name not in given}
        for name in paths.keys() & values.keys():
            values[name] = each_path(self.parameters[name], locate(name, values[name], self.path.parent), direct)
        return values | dict(given)

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The values to inject, checked."""
        located = self.located(given)
        try:
            return coerce_parameters(self.parameters, located)
        except ValueError as error:
            raise Refusal("bad value", str(error)) from None

    def changed(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The items of `values` that differ from their parameters' defaults."""
        return {
            name: value
            for name, value in values.items()
            if name in self.parameters and not self.parameters[name].is_default(value)
        }


def locate(name: str, value: Any, folder: Path) -> Any:
    """A path that was written in a file in `folder`, as seen from the working folder. It may be relative to either."""
    if isinstance(value, list):
        return [locate(name, item, folder) for item in value]
    if not isinstance(value, str) or not value:
        return value
    for text in (value, value.replace("\\", "/")):  # it may have been written on Windows
        # Unlike Path.exists, this is False for a name that the system cannot hold.
        here, there = os.path.exists(text), os.path.exists(folder / text)  # noqa: PTH110
        if here and there and not (folder / text).samefile(text):
            raise Refusal(
                "ambiguous path",
                f"{name} is {value!r}, which could be {(folder / text).resolve()} or {Path(text).resolve()}. "
                "Give the full path.",
            )
        if here or there:
            return text if here else str(folder / text)
    return value


def each_path(parameter: Parameter, value: Any, change: Callable[[str], str]) -> Any:
    """The value of a parameter, with `change` made to each path in it."""
    if isinstance(value, list):
        return [each_path(parameter, item, change) for item in value]
    return change(value) if parameter.is_path and isinstance(value, str) and value else value


def direct(path: str) -> str:
    """The path without a detour through the folder of a study or a report, which the run may remove."""
    plain = Path(os.path.normpath(path))
    return str(plain) if ".." in path and plain.exists() and plain.samefile(path) else path


def bundled_notebooks() -> list[Path]:
    return sorted(bundled("notebooks").glob("[0-9]*.ipynb"))


def find_notebook(wanted: str) -> Notebook:
    """The notebook at a path, or the one bundled notebook with `wanted` in its name."""
    path = Path(os.path.expanduser(wanted))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if path.is_file() and (path.suffix.lower() == ".ipynb" or not _matches(wanted)):
        return read_notebook(path)
    matches = _matches(wanted)
    if len(matches) == 1:
        return read_notebook(matches[0])
    if matches:
        names = ", ".join(match.stem for match in matches)
        raise Refusal("several notebooks", f"{wanted!r} fits more than one notebook. Choose from: {names}.")
    options = checks.suggest(wanted, (path.stem for path in bundled_notebooks()))
    raise Refusal(
        "no such notebook", f"There is no notebook {wanted!r}. {options} Or give the path of your own .ipynb file."
    )


def edited_copy(notebook: Notebook) -> Path | None:
    """The user's own version of a bundled notebook, here or where `demography lab` puts it."""
    if notebook.path in bundled_notebooks():
        for path in (Path(notebook.path.name), Path(LAB_FOLDER, notebook.path.name)):
            with contextlib.suppress(OSError, Refusal):
                if read_notebook(path).digest != notebook.digest:
                    return path
    return None


def outdated(notebook: Notebook) -> str:
    """A notice if the notebook is a copy that came with an earlier version, and otherwise empty text."""

    def numbers(version: str) -> list[int]:
        return list(map(int, re.findall(r"\d+", version)))

    is_copy = notebook.version or notebook.path.name in (path.name for path in bundled_notebooks())
    version = notebook.version or "0.1.0"  # whose notebooks did not say
    if not is_copy or numbers(version) >= numbers(demography.__version__):
        return ""
    return (
        f"{notebook.path.name} came with version {version}, and is older than the notebooks of "
        f"{demography.__version__}. It still runs, but may lack corrections. To get the new one, move yours out of the "
        "folder and start `demography lab` again."
    )


def _matches(wanted: str) -> list[Path]:
    fragment = wanted.lower().removesuffix(".ipynb").replace("-", "_")
    return [path for path in bundled_notebooks() if fragment in path.stem]


def read_notebook(path: Path) -> Notebook:
    contents = path.read_bytes()
    # The bundled ones are known to be valid, and nbformat takes seconds to import.
    node = json.loads(contents) if path in bundled_notebooks() else _validated(path, contents)
    metadata = node["metadata"]
    language = metadata.get("kernelspec", {}).get("language", "python")
    if not language.lower().startswith("python"):
        raise Refusal("not Python", f"{path} is a notebook in {language}. Give one in Python.")
    metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    for key in ("widgets", "papermill"):
        metadata.pop(key, None)
    for cell in node["cells"]:
        cell["source"] = "".join(cell["source"])
        if cell["cell_type"] == "code":
            cell["outputs"], cell["execution_count"] = [], None

    declared, injected = (_declarations(path, node, tag) for tag in ("parameters", "injected-parameters"))
    added = {"injected-parameters", "papermill-error-cell-tag"}
    node["cells"] = [cell for cell in node["cells"] if not added & tags(cell)]
    prose = "\n".join(cell["source"] for cell in node["cells"] if cell["cell_type"] == "markdown")
    heading = re.search(r"^# +(.+)", prose, flags=re.MULTILINE)
    about = metadata.get("demography")
    about = about if isinstance(about, dict) else {}
    cells = json.dumps([(cell["cell_type"], cell["source"], sorted(tags(cell))) for cell in node["cells"]])
    return Notebook(
        path=path,
        title=heading[1].strip() if heading else path.stem,
        text=json.dumps(node),
        digest=hashlib.sha256(cells.encode()).hexdigest(),
        parameters=declared,
        injected={name: item.default for name, item in injected.items()},
        introduction=_introduction(prose),
        version=str(about.get("version", "")),
        citations=tuple(as_names(about.get("cite", ()))),
    )


def _validated(path: Path, contents: bytes) -> Any:
    """The notebook in a file's `contents`, checked and converted to today's format."""
    import nbformat

    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids, which are mended
            node = nbformat.convert(nbformat.reader.reads(contents.decode("utf-8-sig")), 4)
            node = nbformat.v4.upgrade(node)
            nbformat.validate(node, relax_add_props=True)
    except Exception as error:  # nbformat lets any error through from a file of another shape
        raise Refusal("not a notebook", f"{path} is not a readable Jupyter notebook. Save it in Jupyter.") from error
    return node


def _introduction(prose: str) -> str:
    """The whole sentences with which the first paragraph starts, without their Markdown."""
    paragraph = re.search(r"^[^#\s].*(?:\n\S.*)*", prose, flags=re.MULTILINE)
    text = paragraph[0].replace(r"\lambda", "λ").replace(r"\times", "×") if paragraph else ""
    text = " ".join(re.sub(r"[*`$\\]", "", text).split())
    sentences = re.match(r".{1,300}[.?!](?= |$)", text)
    return sentences[0] if sentences else text


def tags(cell: Any) -> set[str]:
    return set(cell["metadata"].get("tags", []))


def _declarations(path: Path, node: Any, tag: str) -> dict[str, Parameter]:
    cells = [cell for cell in node["cells"] if cell["cell_type"] == "code" and tag in tags(cell)]
    if len(cells) > 1:  # papermill injects after the first, so the second would undo the user's values
        raise Refusal("repeated tag", f"{path} has {len(cells)} cells tagged {tag!r}. Join them into one.")
    try:
        return read_parameters(cells[0]["source"]) if cells else {}
    except SyntaxError as error:
        text = f"Line {error.lineno} of the {tag} cell of {path} is not Python: {error.msg}."
        raise Refusal("not Python", text) from None
