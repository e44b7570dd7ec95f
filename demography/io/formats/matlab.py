"""Matrices as they are typed into MATLAB or Octave, and as these display them. Nothing is evaluated."""

import re

from demography.findings import Notes, Place, Refusal
from demography.io.formats.sheet import Sheet, check_size
from demography.io.formats.variables import Names, title
from demography.names import listed

_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d{1,3})?|NaN|Inf")
_VARIABLE = r"(?<![\w.])(?P<name>[A-Za-z][\w.]*+)(?:\(:, *:, *(?P<layer>\d+)\)|\{(?:1,)?(?P<cell>\d+)\})?"
_TYPED = r"(?P<before>[^][=;\n]{0,80})\[(?P<typed>[^][=]*+)\](?P<after>[^;,\n]*)"
# A display is rows of numbers. A wide one has a heading over each piece.
_COLUMNS = r"(?: *\n)*+ *Columns? \d.*\n"
_ROWS = rf"(?: *\n)*+(?:(?: *+(?:{_NUMBER.pattern})(?!\S))++ *\n)++"
_SHOWN = rf"\n(?P<shown>(?:{_COLUMNS})?{_ROWS}(?:{_COLUMNS}{_ROWS})*+)"
_MATRIX = re.compile(rf"{_VARIABLE}[ \t]*+= *+(?:{_TYPED}|{_SHOWN})")
_ROW = re.compile(r"[^=(]*\d[\s,;|]++[-.\d]++%?[,;|]*")
_COMMENT = re.compile(r"(?ms)^ *%\{ *$.*?(?:^ *%\} *$|\Z)|(?<!\d)[%#][^\n]*|^ *>>")  # but 45% is a number


def read_matlab(name: str, text: str, notes: Notes) -> list[tuple[Names, Sheet]]:
    """Each matrix with its variable's name. Empty if the text is better read as a plain table."""
    if re.fullmatch(r"\s*+\[[^][]*+\];?\s*", text):
        text = f"ans = {text.strip()}"
    if "=" not in text:
        return []
    text = _COMMENT.sub("", text.replace("\xa0", " ")) + "\n"
    found: dict[Names, Sheet] = {}
    variables: set[str] = set()
    others: list[str] = []
    end, last_typed = 0, None
    for match in _MATRIX.finditer(text):
        between = _statements(name, text[end : match.start()], variables)
        end = match.end()
        names = tuple(filter(None, match.group("name", "layer", "cell")))
        is_echo = match["shown"] and names == last_typed and between in ([], [match["name"]])
        last_typed = names if match["typed"] else None
        if is_echo:  # what was typed has more digits
            continue
        others += [statement for statement in between if statement != match["name"]]
        rows = _typed_rows(name, match["typed"]) if match["typed"] else _shown_rows(name, match["shown"] or "")
        if len(rows) < 2 or max(map(len, rows)) < 2:
            others += _statements(name, " ".join(match[0].split()), variables)
        elif names in found or (match["typed"] and (match["before"] + match["after"]).strip()):
            raise _not_run(name, match["name"])
        else:
            found[names] = Sheet(name, title(names), rows, list(range(1, len(rows) + 1)), notes)
            variables.add(match["name"])
    if not found:
        return []
    others += _statements(name, text[end:], variables)
    if any(_ROW.fullmatch(statement) for statement in others):
        return []  # there are other rows of numbers, so "A =" is only a title
    for sheet in found.values():
        _check_entries(sheet)
    if others:
        could_be_data = any(re.search(r"[=\d]", statement) for statement in others)
        remark = f"left out what is not a matrix of numbers: {listed(others)}."
        notes.note("not a matrix", remark, place=Place(name), warn=could_be_data)
    return list(found.items())


def check_no_factor(sheet: Sheet) -> None:
    """Refuse a common factor, which would pass for a title. Under 1.0e+03, MATLAB displays 0.35 as 0.0003."""
    for row, cells in enumerate(sheet.rows):
        text = "".join(cells).replace(" ", "")
        if text.endswith(("*", "×")) and re.search(r"(?i)(^|=)(1[.,]0+e[-+]\d+\*|10{3,}\*|10\S{1,4}×)$", text):
            raise sheet.where(row).refusal(
                "common factor",
                "this looks like MATLAB's common factor for the numbers below, which rounds the small ones away. In "
                "MATLAB, enter format longG, and display the matrix again.",
            )


def _not_run(name: str, variable: str) -> Refusal:
    return Place(name).refusal(
        "code is not run",
        f"{variable} is calculated or changed, and code is not run here. Write each matrix once, as numbers, "
        f"under a name of its own; or save it in MATLAB with writematrix({variable}, '{variable}.csv').",
    )


def _statements(name: str, code: str, variables: set[str]) -> list[str]:
    """The code between matrices. A statement such as A(1, 3) = 2.5 would make one above it out of date."""
    targets = re.findall(r"(?<![\w.])([\w.]++) *+(?:[({][^=;\n]{0,80})?[-+*/]?=(?!=)", code)
    if changed := [target for target in targets if target in variables]:
        raise _not_run(name, changed[0])
    return [statement.strip() for statement in re.split(r";(?! *[-.\d])|\n", code) if statement.strip(" ,")]


def _split(name: str, text: str) -> list[list[str]]:
    rows, cells = [], 0
    for line in filter(str.strip, text.split("\n")):
        rows.append(line.split(maxsplit=5000))
        cells += len(rows[-1])
        check_size(name, len(rows), len(rows[-1]), cells)
    return rows


def _typed_rows(name: str, text: str) -> list[list[str]]:
    return _split(name, re.sub(r"\.\.\..*\n?|,", " ", text).replace(";", "\n"))


def _shown_rows(name: str, text: str) -> list[list[str]]:
    pieces = [_split(name, piece) for piece in re.split(r"Column.*", text) if piece.strip()]
    if len(set(map(len, pieces))) > 1:
        raise Place(name).refusal("ragged rows", "the pieces of a wide matrix do not fit together. Copy it all again.")
    return [[cell for part in parts for cell in part] for parts in zip(*pieces, strict=True)]


def _check_entries(sheet: Sheet) -> None:
    """Refuse all but full rows of numbers. A gap or a minus sign would pass for 0, and a variable for a label."""
    for index, row in enumerate(sheet.rows):
        if words := [column for column, cell in enumerate(row) if not _NUMBER.fullmatch(cell)]:
            problem = f"{row[words[0]][:60]!r} is not a number, and code is not run here."
            remedy = "Write its value, or save the matrix in MATLAB with writematrix."
            raise sheet.where(index, words[0]).refusal("code is not run", f"{problem} {remedy}")
        if len(row) != len(sheet.rows[0]):
            problem = f"the row has {len(row)} entries, but the first has {len(sheet.rows[0])}. Write its zeros."
            raise sheet.where(index).refusal("ragged rows", problem)
