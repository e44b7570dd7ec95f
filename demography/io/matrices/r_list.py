"""A list of matrices as R's write.csv leaves it: side by side, under headings such as wet.young and dry.young."""

import re

from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet
from demography.io.guess import vocabulary as words
from demography.io.guess.table_rows import header_row
from demography.io.matrices.block import Block, check_count, grid_at
from demography.io.matrices.panel import counts_up


def read_r_list(sheet: Sheet) -> list[Block]:
    """The matrices of the list, or none if the sheet has another layout."""
    top = header_row(sheet)
    filled = [column for column, cell in enumerate(sheet.rows[top]) if cell]
    rows = [
        row
        for row in range(top + 1, len(sheet.rows))
        if sum(map(bool, sheet.rows[row])) > 1 or any(map(is_number, sheet.rows[row]))
    ]
    size = len(rows)
    if size < 2 or len(filled) < size or len(filled) % size > 1:
        return []
    columns = filled[len(filled) % size :]  # without any heading over the row names
    labels = [sheet.cell(row, columns[0] - 1) if columns[0] else "" for row in rows]
    labels = labels if any(labels) and not counts_up(labels) else []
    spans = [columns[start : start + size] for start in range(0, len(columns), size)]
    titles, stages = _titles_and_stages([[sheet.cell(top, column) for column in span] for span in spans], labels)
    outside = {column for row in rows for column, cell in enumerate(sheet.rows[row]) if cell} - {
        *columns,
        columns[0] - 1,
    }
    if not titles or outside or columns[-1] - columns[0] >= len(columns):
        return []
    check_count(sheet.title, size, len(spans))
    skipped = set(range(len(sheet.rows))) - {top, *rows}
    remarks = f" Titles and remarks were skipped ({sheet.rows_named(skipped)})." if skipped else ""
    sheet.note("layout", f"read as a list of matrices side by side, as R writes one.{remarks}")
    named = None if all(words.GENERIC.fullmatch(stage.lower()) for stage in stages) else tuple(stages)
    return [
        Block(sheet, (title,), named, *grid_at(sheet, rows, span)) for title, span in zip(titles, spans, strict=True)
    ]


def _titles_and_stages(headings: list[list[str]], labels: list[str]) -> tuple[list[str], list[str]]:
    """The names of the matrices and of the stages. There are no titles unless all have the stages of the rows."""
    first = headings[0]
    numbered = [[f"{stage}.{number}" for stage in first] for number in range(1, len(headings))]
    if numbered and headings[1:] == numbered:  # the list had no names
        is_aligned = not labels or list(map(words.stage_key, labels)) == list(map(words.stage_key, first))
        return [""] * len(headings) if is_aligned else [], labels or first
    starts = [first[0][: gap.end()] for gap in re.finditer(r"[._ ]", first[0])]
    shared = max((start for start in starts if all(name.startswith(start) for name in first)), key=len, default="")
    stages = labels or [heading.removeprefix(shared) for heading in first]
    titles = []
    for own in headings:
        prefixes = {_before(heading, stage) for heading, stage in zip(own, stages, strict=True)}
        if len(prefixes) > 1 or "" in prefixes:
            return [], []
        titles.append(" ".join(re.sub(r"^X(?=\d)", "", prefixes.pop()).replace(".", " ").split()))
    is_list = len(headings) > 1 or any(map(is_text, labels))
    return titles if is_list and all(map(is_text, first)) else [], stages


def _before(heading: str, stage: str) -> str:
    """What comes before the stage in a heading, or "" if it ends otherwise. R puts a dot for a space or sign."""
    dotted, ending = (re.sub(r"[\W_]", ".", text).lower() for text in (heading, f".{stage}"))
    return heading[: -len(ending)] if dotted.endswith(ending) else ""
