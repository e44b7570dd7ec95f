"""Sites, treatments and species in the names of matrices or sheets, such as "Fen 2011"."""

import re
from collections.abc import Iterable, Sequence

from demography.findings import Notes, Refusal
from demography.io.formats.cells import is_year
from demography.io.guess import vocabulary as words
from demography.io.guess.matrix_names import NamedBlock
from demography.io.options import Options
from demography.io.table.roles import GROUP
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
    Unless groups are declared, a summary such as "pooled" is in none.
    """
    names = [name for name in dict.fromkeys(names) if declared or not words.SUMMARY.search(key(name))]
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
    """Divide each name into a group and the one year that `marker` finds. Any other is a group whose year is ""."""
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
    """Refuse more groups than a report can compare."""
    if count > MOST_GROUPS:
        raise Refusal(
            "too many groups",
            f"There are {count:,} groups, and the limit is {MOST_GROUPS:,}. Set keep_if to choose fewer, or set "
            "group_column to 'none' if they are one population.",
            parameters=["keep_if", "group_column"],
        )


def note_groups(groups: list[str], notes: Notes, *, warn: bool) -> None:
    """Say that these groups were found without being declared."""
    text = (
        f"{listed(groups)} were read as separate populations, each with its own years. If they are all years of one "
        "population, set group_column to 'none'."
    )
    notes.note("groups found", text, "group_column", warn=warn)


def note_if_not_years(names: Sequence[str], notes: Notes) -> None:
    """Say that names which differ in more than a number were taken for years. Warn if they look like places."""
    stems = [re.sub(r"[\W\d_]+", "", key(name)) for name in names]
    dated = _split(list(names), _YEAR)
    are_places = len(dated) > 1 and all(GROUP.fits(group) for group in dated)
    are_series = 1 < len(set(filter(None, stems))) < len(list(filter(None, stems)))
    if len(set(stems)) > 1 or are_places:
        text = (
            f"{listed(names)} were taken for years of one population. If they are sites, treatments or species, "
            "set group_column to 'name'. If they are years, set it to 'none'."
        )
        notes.note("names taken for years", text, "group_column", warn=are_places or are_series)


def groups_of_matrices(items: list[NamedBlock], options: Options, notes: Notes) -> Groups:
    """The groups that columns give, divided further if the names show sites too. It sets each item's `group`."""
    if options.is_one_population:
        return {}
    has_columns, years = any(item.group for item in items), list(dict.fromkeys(item.year for item in items))
    if options.group_column and not has_columns and not options.groups_by_name:
        raise Refusal(
            "no group column",
            f"group_column is {listed(list(options.group_column))}, but the matrices have no such column. Set "
            "group_column to 'name' if their names tell the groups apart, or else to 'none'.",
            parameters=["group_column"],
        )
    named = groups_from_names(years, declared=bool(options.group_column) and not has_columns)
    split = {name: (group, year) for group, own in named.items() for year, name in own.items()}
    groups: Groups = {}
    for item in items:
        group, year = split.get(item.year, ("", item.year))
        item.group = f"{group} {item.group}".strip() or item.name
        groups.setdefault(item.group if named or has_columns else "", {})[year or item.name] = item.name
    if not named and not options.group_column and not options.seasons:
        note_if_not_years(years, notes)
        _doubt_headings(items, notes)
    if len(groups) > 1 and (not options.group_column or (named and has_columns)):
        may_be_misspelt = len({re.sub(r"\W", "", group) for group in groups}) < len(groups)  # "Fen" and "Fen."
        note_groups(list(groups), notes, warn=bool(named) or may_be_misspelt)
    check_groups(len(groups))
    return groups if len(groups) > 1 else {}


def _doubt_headings(items: list[NamedBlock], notes: Notes) -> None:
    """Warn of a title that stands over a run of years, and not over each year, as it may be a site."""
    above = [
        [title for title in item.block.titles if words.without_part(title) and not re.search(r"\d", title)]
        for item in items
        if is_year(item.year) and not item.is_births
    ]
    headings = list(dict.fromkeys(titles[-1] for titles in above if titles))
    if len(headings) > 1 and not all(above):
        text = (
            f"The matrices under {listed(headings)} were taken for years of one population. If those are sites, write "
            "the site in every matrix's name, as in 'Fen 2011', and set group_column to 'name'. If not, set it to "
            "'none'."
        )
        notes.note("names taken for years", text, "group_column", warn=True)
