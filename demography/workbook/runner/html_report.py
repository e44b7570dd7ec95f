"""An executed notebook as one HTML file that reads offline."""

import base64
import html
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from nbconvert.filters.ansi import strip_ansi
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from demography.markup import MOST_ROWS_UNFOLDED, html_fold
from demography.workbook.ledger import STATUS_WORDS, count_statuses
from demography.workbook.report import NOTE, RECAP
from demography.workbook.runner import pages
from demography.workbook.runner.notebooks import Notebook, tags
from demography.workbook.runner.prose import answer_html, embed_images, go_offline, markdown, mathml

_SLIDERS = (
    '<p class="aside on-screen">This notebook has sliders too. To move them, follow “Explore with sliders” beside '
    "this report, on the start page of <code>demography lab</code>.</p>"
)
_LIVE = '<p class="aside">An interactive output is left out here. To see it, open the notebook in JupyterLab.</p>'
_NUMBER = re.compile(r"[-+−]?[\d,]*\.?\d+(e[-+]?\d+)?%?|-?inf|NaN")
# What a cell that ends in a plot returns: axes or lines, alone or several.
_PLOT_REPR = re.compile(r"(array)?[\[(\s]*<(\w*Axes\w*[:>]|matplotlib\.)")
_FORMATTER = HtmlFormatter(style="friendly")


def report_page(notebook: Notebook, values: Mapping[str, Any], executed: Any, results: Mapping[str, Any]) -> bytes:
    """The report of a run, from its executed notebook and the contents of its results.json."""
    body = BeautifulSoup("\n".join(_blocks(executed.cells, notebook.path.parent)), "html.parser")
    go_offline(body)
    _caption_figures(body)
    _tidy_tables(body)
    heading = body.find("h1")
    if heading:
        heading.extract()
    contents, ledger_anchor = _contents(body), _ledger_anchor(body)
    changed = notebook.changed(values)
    page = pages.render(
        "report.html",
        title=_plain_heading(heading) if heading else notebook.title,
        heading=heading.decode_contents() if heading else html.escape(notebook.title),
        name=notebook.path.stem,
        answer=answer_html(results.get("answer", []), notebook.path.parent),
        failed=pages.failed_checks(results),
        passed=[check for check in results.get("checks", []) if check["passed"]],
        contents=contents,
        ledger_anchor=ledger_anchor,
        body=str(body),
        declared=notebook.parameters,
        citations=notebook.citations,
        changed=changed,
        results=results,
        ledger=count_statuses(results["ledger"]),
        code_style=_FORMATTER.get_style_defs(".highlight"),
    )
    return _with_names_as_code(page.decode(), notebook.parameters).encode()


def _with_names_as_code(page: str, parameters: Iterable[str]) -> str:
    """Set in code type the parameters that notes and checks name in plain text. Others, such as `years`, are words."""
    names = {name for name in parameters if "_" in name}
    markup_or_word = r"(?s)<(title|style|pre|code|math)\b.*?</\1>|<[^>]*>|[\w/-]+(?:\.\w+)*"
    return re.sub(markup_or_word, lambda found: f"<code>{found[0]}</code>" if found[0] in names else found[0], page)


def _blocks(cells: list[Any], folder: Path) -> Iterator[str]:
    """Prose, folded code and outputs, in order. Code with nothing to show shares one fold with the code after it."""
    code: list[str] = []
    told = False
    for cell, following in zip(cells, [*cells[1:], None], strict=False):
        if cell.cell_type == "markdown" and following and "sliders" in tags(following):
            continue
        if "sliders" in tags(cell):
            shown = "".join(_outputs(cell, folder)) + ("" if told else _SLIDERS)
            told = True
        elif cell.cell_type == "markdown":
            shown = markdown(cell.source, folder, cell.get("attachments"))
            shown = shown.replace("<pre><code>demography ", '<pre class="on-screen"><code>demography ')  # a command
        elif cell.cell_type == "code":
            if cell.source.strip():
                code.append(cell.source)
            shown = "".join(_outputs(cell, folder))
        else:
            continue
        if shown:
            yield _fold(code) + shown
            code = []
    yield _fold(code)


def _fold(code: list[str]) -> str:
    listing = "".join(highlight(source, PythonLexer(), _FORMATTER) for source in code)
    return f'<details class="code"><summary>code</summary>{listing}</details>' if code else ""


def _outputs(cell: Any, folder: Path) -> Iterator[str]:
    outputs = [output for output in cell.get("outputs", []) if RECAP not in output.get("metadata", {})]
    if tags(cell) & {"notebook-only", "sliders"}:
        outputs = [output for output in outputs if NOTE in output.get("metadata", {})]
    printed = ""
    for output in [*outputs, None]:
        if output and output.output_type == "stream":
            # A progress bar redraws itself with carriage returns.
            text = output.text.replace("\r\n", "\n")
            if output.name != "stderr" or not re.search(r"\r|\x1b\[A", text):
                printed += text
            continue
        if printed.strip():
            lines = (line.rstrip("\r").rpartition("\r")[2] for line in strip_ansi(printed).strip("\n").split("\n"))
            yield _preformatted("\n".join(lines))
        printed = ""
        if output and "data" in output:
            yield _display(output.data, output.get("metadata", {}), folder)


def _display(data: Mapping[str, Any], metadata: Mapping[str, Any], folder: Path) -> str:
    if "application/vnd.jupyter.widget-view+json" in data:
        return _LIVE
    if "text/html" in data and "<script" not in data["text/html"].lower():
        # Parsed alone, so that a tag left open cannot swallow the rest of the report.
        output = BeautifulSoup(data["text/html"], "html.parser")
        embed_images(output, folder, {})
        _restyle_dataframes(output)
        _fold_long_tables(output)
        return str(output)
    if "text/markdown" in data:
        return f'<div class="finding">{markdown(data["text/markdown"], folder)}</div>'
    for kind in ("image/png", "image/jpeg", "image/gif", "image/svg+xml"):
        if kind in data:
            encoded = base64.b64encode(data[kind].encode()).decode() if "svg" in kind else "".join(data[kind].split())
            details = metadata.get(kind, {})
            width = f' width="{html.escape(str(details["width"]))}"' if "width" in details else ""
            alt = html.escape(details.get("alt", "A figure drawn by the notebook"))
            return f'<figure><img alt="{alt}"{width} src="data:{kind};base64,{html.escape(encoded)}"></figure>'
    if "text/latex" in data:
        return mathml(data["text/latex"].strip().strip("$"), block=True)
    if "text/html" in data or "text/plain" not in data:
        return _LIVE if data else ""
    if _PLOT_REPR.match(data["text/plain"]):
        return ""
    return _preformatted(strip_ansi(data["text/plain"]))


def _preformatted(text: str) -> str:
    return f'<pre class="printed">{html.escape(text)}</pre>'


def _restyle_dataframes(output: Any) -> None:
    """Make pandas' own HTML like that of the other tables."""
    for table in output.select("table.dataframe"):
        if style := table.find_previous_sibling("style"):
            style.extract()
        # pandas gives the name of the index a row of its own.
        head = [row.find_all("th") for row in table.select("thead tr")]
        if len(head) == 2 and len(head[0]) == len(head[1]):
            columns = list(zip(*head, strict=True))
            if not any(upper.text and lower.text for upper, lower in columns):
                for upper, lower in columns:
                    upper.string = upper.text or lower.text
                head[1][0].parent.extract()
        table.wrap(output.new_tag("div", attrs={"class": "demography-table"}))


def _fold_long_tables(output: Any) -> None:
    """Fold each long table that a cell ends in. A ledger has folded itself, and left its mismatches open."""
    for table in output.select(".demography-table:not(.demography-fold *, .demography-ledger *, .demography-open *)"):
        rows = len(table.select("tbody tr"))
        if rows > MOST_ROWS_UNFOLDED:
            caption = table.find(class_="caption")
            title = caption.extract().text if caption else "Table"
            table.replace_with(BeautifulSoup(html_fold(title, rows, str(table)), "html.parser"))


def _caption_figures(body: Any) -> None:
    for figure in body.find_all("figure"):
        caption = figure.next_sibling
        if caption and caption.name == "p" and "caption" in caption.get("class", []):
            caption.name = "figcaption"
            figure.append(caption.extract())


def _tidy_tables(body: Any) -> None:
    """Let each table scroll within the page, align each column as a whole, and mark the ledger's statuses."""
    for table in body.find_all("table"):
        table.attrs.pop("border", None)
        table.wrap(body.new_tag("div", attrs={"class": "scroll", "tabindex": "0"}))
        if not table.find_parent(class_="demography-table") or table.select("[rowspan], [colspan]"):
            continue
        rows = [row.find_all(["th", "td"]) for row in table.find_all("tr")]
        first = len(table.select("thead tr"))
        for column in zip(*rows, strict=False):
            kind = _column_kind([cell.get_text() for cell in column[first:]])
            for cell in column:
                cell.attrs = {"class": kind} if kind else {}
        if table.find_parent(class_="demography-ledger"):
            statuses = {words: status for status, words in STATUS_WORDS.items()}
            for row in rows:
                for cell in row:
                    if status := statuses.get(cell.get_text()):
                        cell.string.wrap(body.new_tag("span", attrs={"class": f"status {status}"}))
                        cell.parent["class"] = status


def _column_kind(texts: list[str]) -> str:
    if max(map(len, texts), default=0) > 28:
        return "long"
    filled = [text for text in texts if text not in ("", "–")]
    return "number" if 2 * sum(bool(_NUMBER.fullmatch(text)) for text in filled) > len(filled) else ""


def _contents(body: Any) -> list[tuple[str, str]]:
    entries, taken = [], {"this-run"}
    for heading in body.find_all(["h1", "h2", "h3"]):
        anchor = re.sub(r"\s+", "-", heading.get_text().strip())  # as in Jupyter, so that a notebook's links work
        while anchor in taken:
            anchor += "-"
        taken.add(anchor)
        heading["id"] = anchor
        if heading.name != "h3":
            entries.append((anchor, _plain_heading(heading)))
    return entries


def _plain_heading(heading: Any) -> str:
    """The words of a heading, in which 10<sup>3</sup> must not become 103."""
    marks = {"sup": "^", "sub": "_"}
    return "".join(marks.get(text.parent.name, "") + text for text in heading.strings)


def _ledger_anchor(body: Any) -> str:
    ledger = body.find(class_="demography-ledger")
    return ledger.attrs.setdefault("id", "ledger-table") if ledger else ""
