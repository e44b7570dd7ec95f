"""How the lines of a text file divide into cells: the delimiter, the comments, and the corner that R leaves out.

A first line such as `sep=;` declares the delimiter.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import islice

from demography.io.formats.cells import is_number, is_text
from demography.io.formats.sheet import Sheet

_UNSPLIT = re.compile(r"[\t;,|]|\d +\d")


def guess_delimiter(text: str) -> str:
    """The delimiter that leaves the fewest cells looking as if they still need splitting."""
    start = re.sub(r"\[[-+.\deENA ]{7,}\]", "0", text[:200_000])  # the spaces in a flattened matrix divide no cells
    lines = (line[:20_000] for line in io.StringIO(start) if line.strip() and not line.startswith("# "))
    sample = list(islice(lines, 200))

    def score(delimiter: str) -> float:
        total = 0.0
        for line in with_comments_quoted(sample, delimiter):
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
            if len(cells) > 1:
                numbers = sum(map(is_number, cells))
                unsplit = sum(bool(_UNSPLIT.search(cell)) and not is_number(cell) for cell in cells)
                # Any sentence splits at its spaces and commas, so lines with numbers count for more.
                by_spaces = delimiter == " "
                has_numbers = numbers > (len(cells) / 3 if by_spaces else 0)
                weight = 1 if has_numbers else 0.01 if by_spaces else 0.2
                total += weight * (1 - unsplit / len(cells)) * (0.6 if by_spaces and not unsplit else 1)
        return total

    scores = {delimiter: score(delimiter) for delimiter in "\t;,| "}
    # "0,5 1,2" splits at its commas too, but leaves digits on both sides of a space.
    if sum(bool(re.search(r"\d,\d+ +\d", line)) for line in sample) > len(sample) / 2 and not re.search("[\t;]", text):
        scores[" "] /= 0.6
    return max(scores, key=scores.__getitem__)


def with_comments_quoted(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """The lines, with each comment quoted so that it stays one cell."""
    quoted = False
    for line in lines:
        if not quoted and line.startswith("# ") and not re.match(r"# (?i:of\b)|# *[,;\t]", line):
            yield '"' + line.rstrip(f"\n{delimiter}").replace('"', "'") + '"\n'
        else:
            quoted ^= line.count('"') % 2 == 1
            yield line.replace("\t", " ").strip() + "\n" if delimiter == " " else line


def restore_corner(sheet: Sheet, *, quoted: bool) -> None:
    """Put back the header cell above the row names, which R's write.table leaves out.

    Without it the header sits one column to the left. `quoted` says that the last row's name is in quotes, as R's are.
    """
    start = next((index for index, row in enumerate(sheet.rows) if len(row) > 1), len(sheet.rows))
    if len(sheet.rows) - start < 3:
        return
    header, body = sheet.rows[start], sheet.rows[start + 1 :]
    if not all(header) or any(len(row) != len(header) + 1 for row in body) or not any(row[-1] for row in body):
        return
    names = [row[0] for row in body]
    # Unquoted decimal commas also make rows longer than their header.
    certain = quoted or names == header or all(map(is_text, names)) or sheet.delimiter != ","
    if certain and len(set(names)) == len(names) and (names == header or any(map(is_text, header))):
        header.insert(0, "")
        text = "the header is one cell short, so the first column was read as row names, as R writes them."
        sheet.note("row names", text)
