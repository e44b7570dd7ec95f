"""What a management option loses of the study. Its lists and tables replace the study's, and do not add to them."""

import re
from collections.abc import Iterator
from typing import Any

from demography.io.by_name import is_named, plain_number
from demography.io.changes import without_rates
from demography.io.guess.vocabulary import stage_key
from demography.names import key, listed
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.input_files import how_to_read
from demography.workbook.viability.parameter_table import read_parameter_table
from demography.workbook.viability.settings import PARAMETERS, starts_afresh
from demography.workbook.viability.wording import as_typed

# These lists mean something only as a whole, so nobody would expect to add to them.
_WHOLES = ("sequence", "seasons", "sheets", "probabilities")


def _dropped_items(changes: dict[str, Any], own: Assessment, present: Assessment) -> Iterator[str]:
    """A sentence for each of the study's lists of which the option, without saying so, leaves out some items."""
    for name, new in changes.items():
        is_of_other_data = "data" in changes and name in how_to_read(own.settings)
        if not PARAMETERS[name].is_list or not new or starts_afresh(new) or name in _WHOLES or is_of_other_data:
            continue
        old, instead = present.settings.values[name], ["none", *new]
        if PARAMETERS[name].is_by_name:
            if not is_named(new[0]) or (name == "initial" and len(old) == 1 and not is_named(old[0])):
                continue  # every stage has its number anew
            if name == "catastrophe_severity" and old and (_by_rate(old, present) or _by_rate(new, own)):
                if _by_rate(old, present) != _by_rate(new, own):
                    continue  # stages and rates cannot stand in one list, so the study's could not have been kept
            elif old and not is_named(old[0]):
                stages = next(iter(present.sites.values())).stages
                old = [f"{stage} = {number}" for stage, number in zip(stages, old * len(stages), strict=False)]
            old = [item for item in old if plain_number(name, re.split("[=:]", item)[-1])]
        if lost := [item for item in old if _subject(name, item) not in [_subject(name, each) for each in new]]:
            if PARAMETERS[name].is_by_name:
                instead = [*(re.sub("[^=:]*$", " 0", item, count=1) for item in lost), *new]
            yield (
                f"It drops the study's `{as_typed(name, lost)}`. To keep that, write `{as_typed(name, lost + new)}`; "
                f"if it is meant to go, `{as_typed(name, instead)}`."
            )


def _by_rate(severity: list[str], assessment: Assessment) -> bool:
    return without_rates(severity, assessment.whole.estimates) != severity


def _dropped_spreads(own: Assessment, present: Assessment) -> Iterator[str]:
    """A sentence if the option's estimates lose the study's errors or variation, or change a value that has draws."""
    after = own.whole.estimates
    pairs = [(rate, after[name]) for name, rate in present.whole.estimates.items() if name in after]
    if lost := [old.name for old, new in pairs if (old.doubt and not new.doubt) or (old.sd and not new.sd)]:
        yield (
            f"It drops the se or the sd of {listed(lost)}, which changes the risk whatever the management. Fill them "
            "in; to ask what less doubt or variation would do, give small ones."
        )
    moved = [old.name for old, new in pairs if old.value != new.value and old.draws is not None]
    if moved and own.settings.draws == present.settings.draws:
        yield f"It gives {listed(moved)} another value, but the risk goes by the draws. Use changes instead."


def _subject(name: str, item: str) -> str:
    """What an option's item must repeat to restate this one: the stage or column, or for a change the whole of it."""
    if name == "changes" and (parts := re.fullmatch(r"(.*\S)\s*(?:[*×]| x )\s*(\S+)", item.strip())):
        return f"{key(parts[1])} * {plain_number(name, parts[2])}"
    return stage_key(re.split(r"[=<>!]|:[^:=]*$| by ", item)[0].strip())


def dropped_from_study(changes: dict[str, Any], own: Assessment, present: Assessment) -> Iterator[str]:
    """A sentence for each thing that an option loses without saying so: from a list, or from the table of sites."""
    yield from _dropped_items(changes, own, present)
    yield from _dropped_spreads(own, present)
    if not changes.get("sites"):
        return
    rows = read_parameter_table("sites", changes["sites"], named_by=own.settings.group_column)
    stated = {key(site): values for site, values in rows}
    for site in [site for site in present.sites if site in own.sites]:
        before, after = present.sites[site], own.sites[site]
        said = stated.get(key(site), {})
        yield from (f"At {site}: {fault}" for fault in _dropped_items(said, after, before))
        for name, value in before.settings.values.items():
            is_its_own = value != present.settings.values[name]
            if is_its_own and name not in said | changes and value != after.settings.values[name]:
                yield f"Its table drops `{as_typed(name, value)}` at {site}. Fill in that cell, if only with none or 0."
