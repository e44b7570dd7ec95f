"""From several series, or several counts in a year, to one count for each year.

The counts of a year are visits to one population, whose `max` or `mean` is taken; or they are its parts, and have a
`sum`. Either way the years must be alike. A part that is missing looks like a fall, and more visits find a higher
maximum, so a change of effort would pass for growth.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from demography.checks import Array
from demography.estimation.counts.series import FEWEST_COUNTS, Counts
from demography.estimation.counts.trend import residuals
from demography.findings import Refusal
from demography.io.guess.columns import named_like_groups
from demography.io.table.roles import GROUP, SITE
from demography.io.table.table import Table
from demography.names import listed

# A smaller shift, in standard errors of μ and of σ², is a note. Mere noise between visits moves σ² by half of one.
MATTERS = np.array([0.5, 1])
_COMBINE = "set combine to 'max' or 'mean' if they are visits to one population, and to 'sum' if they are its parts"


def refusal_of_series(table: Table, headings: Iterable[str]) -> Refusal:
    """The refusal of a table that still has several rows, each with a series. The `headings` describe them."""
    kinds = {each: len(set(_labels(table, each)[table.used])) for each in headings if each != "row"}
    heading = max(kinds, key=kinds.__getitem__) if max(kinds.values(), default=1) > 1 else "row"
    labels = Counter(_labels(table, heading)[table.used])
    text = (
        f"{table.used.sum():,} rows each hold a series, and {heading!r} has {listed(labels)}. Choose one with keep_if, "
        f"as in '{heading} = {min(labels, key=labels.__getitem__)}'. Or {_COMBINE}."
    )
    return table.sheet.place.refusal("several populations", text, "keep_if", "combine")


def require_one_series(table: Table, years: Array) -> None:
    """Refuse the counts of several sites, and several counts in a year."""
    distinct, times = np.unique(years[table.used], return_counts=True)
    repeated = distinct[times > 1]
    sites = named_like_groups(table, table.unused(), SITE)
    if sites and (len(repeated) or not all(map(table.is_ignored, sites))):
        name, labels = next(iter(sites.items()))
        other = "combine" if len(repeated) else "ignore_columns"
        remedy = f"Or {_COMBINE}" if len(repeated) else f"If they are one series, add {name!r} to ignore_columns"
        text = (
            f"{name!r} has {listed(labels)}, and their counts are not one series. Set keep_if to one, as in "
            f"'{name} = {labels[0]}'. {remedy}."
        )
        raise table.sheet.place.refusal("several populations", text, "keep_if", other)
    if len(repeated):
        rows = table.used & (years == repeated[0])
        text = f"the table has more than one count for {repeated[0]:g} ({table.rows_named(rows)})."
        if heading := _naming_counts(table, table.unused(), years):
            text += f" Choose with keep_if, as in '{heading} = {_labels(table, heading)[rows][0]}'. Or {_COMBINE}."
            raise table.sheet.place.refusal("several counts in a year", text, "keep_if", "combine")
        raise table.sheet.place.refusal("several counts in a year", f"{text} For one a year, {_COMBINE}.", "combine")


def combine_counts(table: Table, years: Array, counts: Array, errors: Array, how: str, blank: Array) -> None:
    """Leave one record of each year in use, and give it the year's count and standard error.

    The errors of a year's counts are taken as independent. `blank` marks the records that have no count.
    """
    if how == "sum":
        _leave_out_incomplete(table, years, blank)
    by_year = {year: np.flatnonzero(table.used & (years == year)) for year in np.unique(years[table.used]).tolist()}
    if not _check_parts(table, years, counts, by_year, how) and how == "max":
        _check_visits(table, counts, by_year)
    if how == "sum":
        _check_total(table, counts, list(by_year.values()))
    table.used = np.zeros(len(table), bool)
    for rows in by_year.values():
        highest = rows[counts[rows].argmax()]
        table.used[highest] = True
        if how != "max":
            divisor = len(rows) if how == "mean" else 1
            counts[highest], errors[highest] = counts[rows].sum() / divisor, np.linalg.norm(errors[rows]) / divisor
    numbers = [str(number) for number in sorted(set(map(len, by_year.values())))]
    text = f"each year has the {how} of its counts, of which there are {listed(numbers, quoted=False)}."
    table.sheet.note("counts combined", text, "combine")


def _leave_out_incomplete(table: Table, years: Array, blank: Array) -> None:
    """Stop using each year in which a part is blank, as its total is unknown."""
    counted = np.unique(years[table.used])
    is_lost = np.isin(counted, years[blank])
    if not is_lost.any():
        return
    names, place = _named(counted[is_lost]), table.where(blank & np.isin(years, counted), table["count"])
    table.used &= ~np.isin(years, counted[is_lost])
    text = (
        f"A part is blank in {listed(names, quoted=False)}, so the sum is unknown and those years count as missed. "
        "Use keep_if to drop a part that was seldom counted, or write 0 where a blank means none."
    )
    if np.sum(~is_lost) < FEWEST_COUNTS:
        raise place.refusal("blank in a sum", f"{text} Too few years are left.", "keep_if")
    # μ rests on the first year and the last, and a few gaps between them cost σ² little.
    if is_lost[0] or is_lost[-1] or is_lost.mean() > 0.2:
        text += " To accept the loss, put those years in leave_out."
        table.sheet.notes.fail("blank in a sum", text, "keep_if", "leave_out", place=place)
    else:
        table.sheet.notes.note("blank in a sum", text, "keep_if", place=place)


def _check_parts(table: Table, years: Array, counts: Array, by_year: dict[float, Array], how: str) -> bool:
    """Check that every year has the same parts, or was counted at the same sites. Returns whether they differ."""
    others = [each for each in table.headings if each not in table.roles.values()]
    heading = _naming_counts(table, others, years)
    if heading and how != "sum" and not (GROUP.fits(heading) or _differ(_labels(table, heading), counts, by_year)):
        heading = ""  # one visit is as good as another
    heading = heading or next(iter(named_like_groups(table, others, SITE)), "")
    labels = _labels(table, heading) if heading else np.full(len(table), "")
    # A sum also grows with each row for one part.
    parts = {year: tuple(sorted(labels[rows] if how == "sum" else set(labels[rows]))) for year, rows in by_year.items()}
    if len(tally := Counter(parts.values())) < 2:
        return False
    usual = max(tally, key=lambda each: (tally[each], len(each)))
    odd = [year for year in parts if parts[year] != usual]
    first, common = (listed(each) if heading else f"{len(each)} row(s)" for each in (parts[odd[0]], usual))
    text = (
        f"The {how} is not of the same counts in every year: {odd[0]:g} has {first}, and {tally[usual]} years have "
        f"{common}. A change in what was counted passes for growth. Use keep_if to keep what was always counted, or "
        f"put {listed(_named(odd), 30, quoted=False)} in leave_out."
    )
    place = table.where(by_year[odd[0]][0], heading)
    if table.is_ignored(heading):
        table.sheet.notes.note("uneven parts", text, "keep_if", "leave_out", place=place)
    else:
        text += f" If each year's count is complete as it is, add {heading or 'all'!r} to ignore_columns."
        otherwise = {"leave_out": _named(odd)} if tally[usual] >= FEWEST_COUNTS else None
        parameters = "keep_if", "leave_out", "ignore_columns"
        table.sheet.notes.fail("uneven parts", text, *parameters, place=place, otherwise=otherwise)
    return True


def _differ(labels: Array, counts: Array, by_year: dict[float, Array]) -> bool:
    """Whether, by a sign test, some label's count is above its year's median, or below it, too often for chance."""
    from scipy.stats import binomtest

    sides: dict[str, list[bool]] = {}
    for rows in by_year.values():
        for row in rows[counts[rows] != np.median(counts[rows])]:
            sides.setdefault(labels[row], []).append(counts[row] > np.median(counts[rows]))
    return any(binomtest(sum(own), len(own)).pvalue < 0.01 for own in sides.values())


def _check_total(table: Table, counts: Array, years: list[Array]) -> None:
    """Check that no part of a sum is itself the total of the others, year after year."""
    totals = [rows for rows in years if np.sum(counts[rows] > 0) > 2]
    if len(totals) >= FEWEST_COUNTS and all(np.isclose(counts[rows].sum(), 2 * counts[rows].max()) for rows in totals):
        place = table.where(totals[0][counts[totals[0]].argmax()], table["count"])
        text = "One count in each year is the total of the others, so the sum is doubled. Set combine to 'max'."
        table.sheet.notes.fail("total in a sum", text, "combine", place=place, otherwise={"combine": "max"})


def _check_visits(table: Table, counts: Array, by_year: dict[float, Array]) -> None:
    """Check that the trend of the maxima would stand if every year had as few visits as the year with fewest."""
    from scipy.special import comb

    visits = {year: np.sort(counts[rows]) for year, rows in by_year.items() if counts[rows].any()}
    numbers = list(map(len, visits.values()))
    if len(set(numbers)) < 2 or len(visits) < FEWEST_COUNTS:
        return
    fewest = min(numbers)
    # A count is the highest of `fewest` visits in as many ways as the others can be drawn from those below it.
    thinned = [np.average(own, weights=comb(np.arange(len(own)), fewest - 1)) for own in visits.values()]
    maxima = Counts(np.array(list(visits)), np.array([own[-1] for own in visits.values()]))
    both, freedom = (maxima, replace(maxima, counts=np.array(thinned))), len(visits) - 2
    means = [each.changes.sum() / each.span for each in both]
    variances = [np.sum(residuals(each) ** 2) / freedom for each in both]
    text = (
        f"The years have from {fewest} to {max(numbers)} counts, and more visits find a higher maximum. With {fewest} "
        f"in each, μ would be about {means[1]:.3f} for {means[0]:.3f}, and σ² {variances[1]:.3g} for "
        f"{variances[0]:.3g}. Set combine to 'mean', which has no such bias; or keep the same visits with keep_if."
    )
    errors = np.array([np.sqrt(variances[0] / maxima.span), variances[0] * np.sqrt(2 / freedom)])
    if (np.ptp([means, variances], axis=1) > MATTERS * errors).any():
        place = table.sheet.place
        table.sheet.notes.fail("uneven visits", text, "combine", "keep_if", place=place, otherwise={"combine": "mean"})
    else:
        table.sheet.note("uneven visits", text, "combine", "keep_if")


def _labels(table: Table, heading: str) -> Array:
    """A column's labels as keep_if takes them, with NA for a blank."""
    return np.array([label or "NA" for label in table.text(heading)], dtype=object)


def _naming_counts(table: Table, headings: Iterable[str], years: Array) -> str:
    """The heading of a column that names the counts of a year, as one of sites or visits does; or "" if none does.

    Its few labels come year after year, and hardly ever twice in one.
    """
    most = np.unique(years[table.used], return_counts=True)[1].max(initial=0)
    for heading in sorted(headings, key=GROUP.fits, reverse=True):
        labels = _labels(table, heading)[table.used]
        are_apart = len(set(zip(years[table.used], labels, strict=True))) >= 0.95 * len(labels)
        if most > 1 and are_apart and 1 < len(set(labels)) <= 2 * most:
            return heading
    return ""


def _named(years: Iterable[float]) -> list[str]:
    """Years as leave_out takes them."""
    return [f"{year:g}" for year in years]
