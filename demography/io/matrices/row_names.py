"""Which matrix each row of a table belongs to: its group, its year, and its part."""

from collections.abc import Sequence

import numpy as np

from demography.io.formats.cells import is_text
from demography.io.guess.group_columns import telling_matrices_apart
from demography.io.guess.vocabulary import as_parts, part_named
from demography.io.options import Options
from demography.io.table.conditions import require_in_every_row, rows_kept
from demography.io.table.roles import GROUP, PART, YEAR
from demography.io.table.table import Table
from demography.names import listed

TELLING_APART = ("year_column", "group_column", "keep_if")
TELL_APART = (
    "Keep one; or set year_column and group_column to all the columns that tell them apart; or set keep_if to choose."
)


def kept_table(table: Table, options: Options) -> Table:
    """The table of the rows that meet `keep_if`."""
    kept = rows_kept(table, options.keep_if, options.group_column)
    for heading in table.headings:
        if (kept[1:] & ~kept[:-1] & (np.array(table.written(heading)[1:], dtype=object) == "")).any():
            require_in_every_row(table, heading, options.group_column)  # a row that is kept has lost the one above it
    return table.take(kept)


def group_names(table: Table, headings: Sequence[str]) -> list[str]:
    """The name of each row's group, from its labels under all of these headings."""
    return [" ".join(labels) for labels in zip(*map(table.filled_down, headings), strict=True)] or [""] * len(table)


def name_rows(
    table: Table, options: Options, values: Sequence[str], entries: Sequence[Sequence[object]] = ()
) -> tuple[list[str], list[list[str]]]:
    """Each row's group, and the columns of labels that make its title. Other columns are noted as not used.

    `values` are the headings of the rates. In a long table, `entries` are the columns that place a row in its matrix.
    """
    grouping = options.group_headings(table)
    titles = list(dict.fromkeys([table.find(YEAR), table.find(PART, shared=True)]))
    titles = [name for name in titles if name and name not in (*values, *grouping) and any(table.text(name))]
    has_years = table.roles.get("year") in titles
    if not grouping:
        for heading in telling_matrices_apart(table, titles, table.unused(*values), entries):
            parts = set(map(part_named, as_parts(list(set(table.text(heading))))))
            is_beside_year = has_years and not {"survival", "fecundity"} <= parts
            (grouping if GROUP.fits(heading) or is_beside_year else titles).append(heading)
    groups, labels = group_names(table, grouping), [table.filled_down(name) for name in titles]
    _note_unused(table, table.unused(*values, *grouping, *titles), list(zip(groups, *labels, strict=True)), options)
    is_year = [name == table.roles.get("year") and not PART.fits(name) for name in titles]
    return groups, [own if dated else as_parts(own) for own, dated in zip(labels, is_year, strict=True)]


def _note_unused(table: Table, unused: list[str], matrices: list[tuple[str, ...]], options: Options) -> None:
    """A column of words that sorts whole matrices into kinds may hold sites, or only the weather."""
    count, kinds = len(set(matrices)), []
    for name in unused:
        labels = table.text(name)
        is_whole = len(set(zip(matrices, labels, strict=True))) == count
        if is_whole and 1 < len(set(labels)) < count and all(map(is_text, set(labels))) and not options.group_column:
            kinds.append(name)
    if kinds:
        advice = f"If {kinds[0]!r} tells populations apart, set group_column to it; if not, to 'none'."
        text = f"did not use {listed(unused)}. {advice}"
        table.sheet.note("columns not used", text, "group_column", warn=not matrices[0][0])
    elif unused:
        table.sheet.note("columns not used", f"did not use {listed(unused)}.")
