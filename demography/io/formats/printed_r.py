"""Matrices as R prints them, alone or in lists and arrays, copied from the console or from a knitted report."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from demography.findings import Notes, Place
from demography.io.formats.frames import corner_of, labelled_sheet
from demography.io.formats.sheet import Sheet, check_size
from demography.io.formats.variables import Names, title
from demography.names import listed

_PROMPT = re.compile(r">(?: +([A-Za-z.(#].*))?")  # but "> 10 cm" is a stage
_ELEMENT = re.compile(r"\$`([^`]*)`|\$([\w.]+)|\[\[(\d+)\]\]")
_LIST = re.compile(f"(?:{_ELEMENT.pattern})+")
_LAYER = re.compile(r", , +(\S.*)")
_CODE = re.compile(r"(?m)^[\w. ]+(<-|=).{0,80}\bmatrix\(")
# Any assignment but the opening of a bare matrix whose rows follow, or arithmetic after its end.
_CALCULATION = re.compile(r"(?m)^[\w.][^#\n]{0,80}<-(?! *matrix\(c\( *$)|\] *=|[*/^] *matrix\(|\) *[-+*/^%]")
_NOT_A_ROW = re.compile(r"\+ .*| *\[\d+\] .*|attr\(,.*")


@dataclass
class _Piece:
    """Lines that belong together: a header and its rows, or a line on its own. A wide matrix has several."""

    names: Names
    lines: list[str] = field(default_factory=list)
    corner: str = ""


def read_printed_r(name: str, text: str, notes: Notes) -> list[tuple[Names, Sheet]]:
    """Each matrix, with the command and the headings above it. Empty if the text is better read as a plain table."""
    if _CODE.search(text) and (_CALCULATION.search(text) or not re.search(r"byrow *= *T", text)):
        raise Place(name).refusal(
            "code is not run",
            "this is R code, which is not run here, and may fill a matrix column by column. Run it in R, and save "
            'the matrix with saveRDS(x, "x.rds").',
        )
    if not re.search(r"(?m)^(?:[ $>]|\[\[|##|#>)", text):
        return []
    lines = [line.rstrip() for line in text.replace("\xa0", " ").split("\n")]
    is_knitted = all(line.startswith(("##", "#>")) for line in lines if line)
    pieces = _pieces([line[3:] for line in lines] if is_knitted else lines)
    grids: list[tuple[Names, list[list[str]]]] = []
    others: list[Names] = []
    is_marked = is_knitted or any(title(piece.names) or piece.corner for piece in pieces)
    cells, above = 0, _Piece(())
    for piece in pieces:
        if len(piece.lines) < 3:
            others.append((*piece.names, piece.lines[0].strip()))
        else:
            check_size(name, 0, len(piece.lines[1].split()) - 1, 0)
            cells += len(piece.lines) * len(piece.lines[1].split())
            check_size(name, 0, 0, cells)
            grid = _grid(piece)
            if not grid:
                return []
            if len(above.lines) > 2 and above.names == piece.names and _continues(grids[-1][1], grid):
                is_marked = True
                for row, more in zip(grids[-1][1], grid, strict=True):
                    row += more[1:]
                check_size(name, 0, len(grids[-1][1][0]) - 1, 0)
            elif len(above.lines) == 1 and len(piece.names) == 1 and above.names == piece.names:
                grids.append(((others.pop()[-1],), grid))  # a title that was typed above it
            else:
                grids.append((piece.names, grid))
        above = piece
    if not grids or not is_marked:
        return []
    if others:
        remark = f"left out what is not a matrix: {listed(map(title, others))}."
        notes.note("not a matrix", remark, place=Place(name), warn=True)
    return [(names, _sheet(name, grid, notes)) for names, grid in grids]


def _pieces(lines: list[str]) -> list[_Piece]:
    """The lines in pieces, each named by the command, the list's element and the array's layer above it."""
    pieces = [_Piece(("",))]
    command, elements = "", list[str]()
    for previous, line in pairwise(["", *lines]):
        last = pieces[-1]
        if prompt := _PROMPT.fullmatch(line):
            command, elements = re.sub(r"^print\((.*)\)$", r"\1", prompt[1] or ""), []
            pieces.append(_Piece((command,)))
        elif _LIST.fullmatch(line):
            elements = ["".join(groups) for groups in _ELEMENT.findall(line)]
            pieces.append(_Piece((command, *elements)))
        elif layer := _LAYER.fullmatch(line):
            labels = [label.split(" = ")[-1] for label in layer[1].split(", ")]
            pieces.append(_Piece((command, *elements, *labels)))
        elif not line or _NOT_A_ROW.fullmatch(line):
            pieces += [_Piece(last.names, [line] if line else []), _Piece(last.names)]
        elif len(last.lines) == 2 and (_indent(previous), _indent(line)) == (0, 2) and _indent(last.lines[0]):
            # Where the axes have names, that of the columns is on a line above that of the rows.
            rows = previous.split()[0]
            last.corner = corner_of(rows, last.lines[0].strip())
            last.lines = [previous.replace(rows, " " * len(rows), 1), line]
        elif _indent(line) > _indent(previous):  # a header is indented past the labels of the rows
            pieces.append(_Piece(last.names, [line]))
        else:
            last.lines.append(line)
    return [piece for piece in pieces if piece.lines]


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))


def _grid(piece: _Piece) -> list[list[str]]:
    """The header and the rows, each starting with its label. Empty if R would not print these lines."""
    header, *body = piece.lines
    if any(re.search(r"[\t;|]|[^\[\d],\s|\d, ", line) for line in body):
        return []
    # R aligns columns on the right, which tells the spaces inside names from those between them.
    ends = {word.end() for word in re.finditer(r"\S+", header)}
    for line in body:
        ends &= {word.end() for word in re.finditer(r"\S+", line)}
    headings = [header[start:end].strip() for start, end in pairwise([0, *sorted(ends)])]
    rows = [line.rsplit(maxsplit=len(headings)) for line in body]
    if len(header) not in ends or any(len(row[0]) >= _indent(header) for row in rows):
        headings = header.split()
        rows = [line.split(maxsplit=len(headings) + 1) for line in body]
    if any(len(row) != len(headings) + 1 for row in rows):
        return []
    return [[cell.strip(' "') for cell in row] for row in ([piece.corner, *headings], *rows)]


def _continues(left: list[list[str]], right: list[list[str]]) -> bool:
    """Whether `right` has more columns of the same rows."""
    return [row[0] for row in left] == [row[0] for row in right] and not set(left[0][1:]) & set(right[0][1:])


def _sheet(name: str, grid: list[list[str]], notes: Notes) -> Sheet:
    (corner, *headings), *rows = grid
    return labelled_sheet(name, "", notes, headings, [row[0] for row in rows], [row[1:] for row in rows], corner)
