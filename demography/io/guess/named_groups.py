"""Sites, treatments and species in the names of matrices or sheets, such as "Fen 2011"."""

import re
from collections.abc import Iterable, Sequence

from demography.findings import Notes
from demography.io.formats.sheet import Unreadable
from demography.io.guess import vocabulary as words
from demography.names import key, listed

Groups = dict[str, dict[str, str]]  # for each group and year, the whole name

_CALENDAR = r"(?:1[89]|2[01])\d\d"
_SPAN = rf"{_CALENDAR}(?:(?:[-–/_. ]| to ){_CALENDAR}|[-–/]\d\d)?"  # 2001, 2001-2002 or 2001/02
_YEAR = re.compile(rf"(?i)(?<!\d){_SPAN}(?!\d)|(?<![a-z])(?:year|yr)[ _.]?\d{{1,2}}(?!\d)")
_TWO_DIGITS = re.compile(r"\d\d$")
MOST_GROUPS = 500
_GAPS = " _-–.,:;/()"


def groups_from_names(names: Iterable[str], *, declared: bool = False) -> Groups:
    """The groups, if the names show them beyond doubt or the user has `declared` that they do; otherwise nothing.

    "wet 2001" and "dry 2002" may be one population. "Fen 2001" and "Scree 2001" cannot, as a year comes only once.
    A summary, such as "pooled", is in no group.
    """
    names = [name for name in dict.fromkeys(names) if not words.SUMMARY.search(key(name))]
    dated = _split(names, _YEAR)
    years = [year for own in dated.values() for year in own]
    if "" not in years and len(set(years)) < len(years):
        return dated
    # Two last digits, as in plt182, are years only if every group has the same few.
    short = _split(names, _TWO_DIGITS)
    series = {frozenset(own) for own in short.values()}
    if not any(years) and len(series) == 1 < len(short) and 1 < len(series.pop()) < 100:
        return short
    return dated if declared and len(dated) > 1 else {}


def _split(names: list[str], marker: re.Pattern[str]) -> Groups:
    """A name that is not a group and one year is a group of its own, whose year is ""."""
    groups: Groups = {}
    spellings: dict[str, str] = {}
    for name in names:
        years, rest = marker.findall(name), " ".join(part.strip(_GAPS) for part in marker.split(name)).strip()
        group = spellings.setdefault(key(rest).replace("_", " "), rest)
        if len(years) == 1 and group and years[0] not in groups.get(group, ()):
            groups.setdefault(group, {})[years[0]] = name
        else:
            groups.setdefault(name, {})[""] = name
    return groups


def check_groups(count: int) -> None:
    if count > MOST_GROUPS:
        raise Unreadable(
            f"There are {count:,} groups, and the limit is {MOST_GROUPS:,}. Set keep_if to choose fewer, or set "
            "group_column to 'none' if they are one population."
        )


def note_groups(groups: list[str], notes: Notes, *, warn: bool) -> None:
    notes.add(
        f"{listed(groups)} were read as separate populations, each with its own years. If they are all years of one "
        "population, set group_column to 'none'.",
        warn=warn,
    )


def note_if_not_years(names: Sequence[str], notes: Notes) -> None:
    """Say that names which differ in more than a number were taken for years. Warn if they look like places."""
    stems = [re.sub(r"[\W\d_]+", "", key(name)) for name in names]
    dated = _split(list(names), _YEAR)
    are_places = len(dated) > 1 and all(words.GROUPING.search(key(group)) for group in dated)
    are_series = 1 < len(set(filter(None, stems))) < len(list(filter(None, stems)))
    if len(set(stems)) > 1 or are_places:
        notes.add(
            f"{listed(list(names))} were taken for years of one population. If they are sites, treatments or species, "
            "set group_column to 'name'. If they are years, set it to 'none'.",
            warn=are_places or are_series,
        )
