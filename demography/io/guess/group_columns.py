"""Which columns may tell sites, treatments or species apart. The user can declare them with `group_column`."""

from collections.abc import Iterable, Sequence

import numpy as np

from demography.checks import Array
from demography.io.formats.cells import is_text
from demography.io.guess.vocabulary import DEAD
from demography.io.table.roles import GROUP, TAG, Role
from demography.io.table.table import Table
from demography.names import key, numbered

MOST_LEVELS = 500
_FLAGS = {"yes", "no", "y", "n", "true", "false", "t", "f", "alive", *DEAD}


def named_like_groups(table: Table, headings: Iterable[str], role: Role = GROUP) -> dict[str, list[str]]:
    """The columns with a heading such as site that hold several labels, with those labels."""
    found = {}
    for heading in filter(role.fits, headings):
        labels = list(dict.fromkeys(filter(None, np.array(table.text(heading), dtype=object)[table.used])))
        if len(labels) > 1:
            found[heading] = labels
    return found


def groupings_of_individuals(table: Table, headings: Iterable[str], records: Array, names: Array) -> dict[str, Array]:
    """The columns that could sort individuals into populations, with the labels of the listed `records`.

    Such a column has a heading like site; or never changes for an individual of these `names`; or is all words.
    """
    who = numbered(names)
    is_followed = any(names) and len(who) > 1.2 * (who.max() + 1)
    found = {}
    for heading in headings:
        if len(set(table.written(heading))) > 2 * MOST_LEVELS or (TAG.fits(heading) and not GROUP.fits(heading)):
            continue
        labels = np.array(table.text(heading), dtype=object)[records]
        levels = set(labels) - {""}
        if not 2 <= len(levels) <= min(MOST_LEVELS, len(labels) / 5) or levels & set(DEAD):
            continue
        is_whole = all(labels)  # a column that describes the individual is blank for newcomers, or for the dead
        is_fixed = is_whole and is_followed and numbered(who, labels).max() == who.max()
        is_wordy = is_whole and not is_followed and all(map(is_text, levels)) and not set(map(key, levels)) <= _FLAGS
        if GROUP.fits(heading) or is_fixed or is_wordy:
            found[heading] = labels
    return found


def telling_matrices_apart(
    table: Table, titles: list[str], others: list[str], entries: Sequence[Sequence[object]]
) -> list[str]:
    """The `others` that tell matrices apart where the `titles` do not, or that put whole matrices at different sites.

    In a long table, `entries` are the columns that place a row in its matrix.
    """

    def distinct(*labels: Sequence[object]) -> int:
        return len(set(zip(*labels, strict=True))) or 1

    years = [table.filled_down(name) for name in titles]
    wordy = [name for name in others if any(map(is_text, set(table.text(name))))]
    places = list(filter(GROUP.fits, dict.fromkeys([*wordy, *others])))
    found: dict[str, list[str]] = {}
    for name in dict.fromkeys([*places, *wordy]):
        labels = table.filled_down(name, needed=False) if name in places else table.text(name)
        known = [*years, *found.values()]
        gain = distinct(*known, *entries, labels) / distinct(*known, *entries)
        if name not in places:
            # In a long table, a remark may tell two rows apart, but the name of a matrix does so for most.
            tells = all(labels) and (gain >= 1.5 if entries else gain > 1)
        elif name in wordy:
            is_new = all(labels) and distinct(*found.values(), labels) > distinct(*found.values())
            tells = gain > 1 or (is_new and distinct(*known, labels) == distinct(*known))
        else:
            tells = gain > 1 and all(map(str.isdigit, filter(None, labels)))
        if tells:
            found[name] = labels
    return [name for name in others if name in found]
