"""The file of management options that `scenarios` names: for each, a name and the parameters that it changes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from demography.findings import Check, Place, Refusal
from demography.names import key, listed
from demography.viability.forecast import FATES, PRESENT, SAMPLING, YEARS, sources_of_chance
from demography.workbook.runner.parameter_file import ParameterFile, read_yaml_text
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.dropped import dropped_from_study
from demography.workbook.viability.parameter_table import read_parameter_table
from demography.workbook.viability.releases import hidden_risk, multiplied_release
from demography.workbook.viability.settings import PARAMETERS

MOST_OPTIONS = 23  # with the present, as many as a figure has lines for
# Each source of chance, with the field's term for it and the parameter that turns it off.
_SWITCHES = {
    YEARS: ("environmental stochasticity", "variation"),
    FATES: ("demographic stochasticity", "demographic_noise"),
    SAMPLING: ("sampling error", "sampling_error"),
}
# Options are compared by one measure of risk, on one set of random numbers.
_SHARED = (
    *("threshold", "high_threshold", "not_counted", "years", "interval", "replicates", "seed", "resamples"),
    *("scenarios", "acceptable_risk", "sensitivity_cut", "sensitivity_replicates"),
)


class ManagementOption(NamedTuple):
    """The parameters that one option changes, the assessment of the population under it, and that of the study."""

    changes: dict[str, Any]
    assessment: Assessment
    present: Assessment

    @property
    def files(self) -> list[str]:
        """The files that the option names."""
        return [value for name, value in self.changes.items() if PARAMETERS[name].is_path and value]

    @property
    def effects(self) -> dict[str, tuple[str, str]]:
        """Each topic on which the option differs from the study, in words: as it is, and with the option."""
        present, own = self.present, self.assessment
        found = {"Parameters": (self._written(present.settings.values), self._written(self.changes))}
        pairs = [(name, site, own.sites[name]) for name, site in present.sites.items() if name in own.sites]
        places: dict[tuple[str, str, str], list[str]] = {}  # sites that differ in the same way share a line
        for place, before, after in [("", present, own), *pairs]:
            for topic in before.assumptions | after.assumptions:
                old, new = (each.assumptions.get(topic, "None.") for each in (before, after))
                if old != new:
                    places.setdefault((topic, old, new), []).append(place)
        for (topic, old, new), names in places.items():
            found[topic if "" in names else f"{topic} at {listed(names, quoted=False)}"] = (old, new)
        old, new = (f"{sum(site.release.sum() for site in each.sites.values()):,.6g}" for each in (present, own))
        if old != new:
            found[f"Released in all, each {'year' if own.settings.interval == 1 else 'step'}"] = (old, new)
        return found

    def _written(self, values: dict[str, Any]) -> str:
        """The parameters that the option changes, with these values."""
        shown = {name: Path(values[name]).name if PARAMETERS[name].is_path else values[name] for name in self.changes}
        shown |= {name: ", ".join(value) for name, value in shown.items() if isinstance(value, list)}
        return "; ".join(f"{name}: {'none' if value == '' else value}" for name, value in shown.items())

    def __str__(self) -> str:
        (_, (_, written)), *effects = self.effects.items()
        return " | ".join([written, *(f"{topic}: {new} (As it is: {old})" for topic, (old, new) in effects)])


def read_options(path: str | Path, present: Assessment) -> dict[str, ManagementOption]:
    """The management options in a YAML file, or in a table with a row for each. All are checked against the data."""
    if not path:
        return {}
    path = Path(path)
    if path.suffix.lower() in (".yml", ".yaml"):
        found = _OptionsFile(path, read_yaml_text(path, "scenarios")).read()
    else:
        found = read_parameter_table("scenarios", path, present.notes)
    refusal = partial(Refusal, place=Place(path.name), parameters=["scenarios"])
    if not 0 < len(found) <= MOST_OPTIONS:
        text = f"it has {len(found)} options. Give from 1 to {MOST_OPTIONS}, or use `demography sweep`."
        raise refusal("number of options", text)
    options: dict[str, ManagementOption] = {}
    for name, changes in found:
        if key(name) in ("", PRESENT, *map(key, options)):
            text = f"an option is named {name!r}. Give each a name of its own, other than {PRESENT!r}."
            raise refusal("name of an option", text)
        if shared := [each for each in _SHARED if each in changes and changes[each] != present.settings.values[each]]:
            text = f"{name!r} changes {shared[0]}, which all options must share. Set it in the study, and not here."
            raise refusal("an option changes the question", text)
        try:
            options[name] = ManagementOption(changes, present.changed(**changes), present)
        except ValueError as error:
            raise refusal("an option does not fit the data", f"option {name!r}: {error}") from error
    return options


def option_checks(options: dict[str, ManagementOption], present: Assessment) -> tuple[Check, ...]:
    """The check that each option acts and can be compared with the study, and a failed one for each way to mislead."""
    faults = [f"In {name!r}: {fault}" for name, option in options.items() for fault in _faults(option, present)]
    message = " ".join(faults) or "Each option changes something."
    found = [Check("the options", not faults, message, parameters=["scenarios"])] if options else []
    labelled = {f"With {name!r}": option for name, option in options.items()}
    assessments = {"As it is": present} | {label: option.assessment for label, option in labelled.items()}
    hidden = {label: hidden_risk(own) for label, own in assessments.items()}
    remedy = "Go by the higher risk, or name the released stages in not_counted, if they are young."
    found += _failed("releases counted on arrival", hidden, ["not_counted", "release"], remedy)
    multiplied = {label: multiplied_release(own) for label, own in assessments.items()}
    found += _failed("a release is multiplied", multiplied, ["release"])
    dropped = {label: dropped_from_study(*option) for label, option in labelled.items()}
    return (*found, *_failed("an option drops part of the study", dropped, ["scenarios"]))


def _failed(name: str, faults: dict[str, Iterator[str]], parameters: list[str], *remedy: str) -> list[Check]:
    """A failed check, if there are any faults. One that several options share is told once."""
    told: dict[str, list[str]] = {}
    for label, sentences in faults.items():
        for sentence in dict.fromkeys(sentences):
            told.setdefault(sentence, []).append(label)
    said = [f"{'; '.join(labels)}: {sentence}" for sentence, labels in told.items()]
    return [Check(name, False, " ".join([*said, *remedy]), parameters=parameters)] if said else []


def _faults(option: ManagementOption, present: Assessment) -> Iterator[str]:
    """A sentence for each fault: a change with no effect, faulty data, or other sources of chance than the study's."""
    changes, own, _ = option
    idle = [sentence for name, sentence in own.idle.items() if name in changes or f"{name}_sheet" in changes]
    yield from idle
    yield from (check.message for check in own.data_checks if not check.passed and check not in present.data_checks)
    others = [file for file in option.files if not any(_is_same_file(file, present, name) for name in changes)]
    is_same = len(option.effects) == 1 and own.whole is present.whole and not others
    if changes and is_same and not idle:
        yield "It changes nothing."
    before, after = (sources_of_chance(each.scenario) for each in (present, own))
    for source, (term, switch) in _SWITCHES.items():
        if (source in before) != (source in after) and switch not in changes:
            yield (
                f"Unlike the study, it has {'no ' if source in before else ''}{term}, which changes the risk "
                f"whatever the management. Give both the same kind of data, or turn {switch} off in the study."
            )


def _is_same_file(file: str, present: Assessment, name: str) -> bool:
    return PARAMETERS[name].is_path and Path(file).resolve() == Path(present.settings.values[name]).resolve()


class _OptionsFile(ParameterFile):
    example = "Write each option's name and a colon, and below it, indented, its parameters, as in `harvest: 0.1`."

    def read(self) -> list[tuple[str, dict[str, Any]]]:
        root = self.compose()
        if not isinstance(root, yaml.SequenceNode):
            return [(name, self._changes(node)) for name, (_, node) in (self.entries(root) if root else {}).items()]
        options = []
        for node in root.value:
            name = self.entries(node).get("name", (None, None))[1]
            if not isinstance(name, yaml.ScalarNode):
                raise self.error(node, "this option has no name. Give it one, as in `name: Fence the plot`.")
            options.append((name.value, self._changes(node, besides="name")))
        return options

    def _changes(self, node: Any, besides: str = "") -> dict[str, Any]:
        is_empty = isinstance(node, yaml.ScalarNode) and not node.value
        entries = {name: pair for name, pair in ({} if is_empty else self.entries(node)).items() if name != besides}
        for name_node, _ in entries.values():
            self.check_name(name_node, PARAMETERS)
        return {name: self._change(name, value) for name, (_, value) in entries.items()}

    def _change(self, name: str, node: Any) -> Any:
        # For births and columns, "none" has a meaning of its own.
        can_be_emptied = PARAMETERS[name].is_list and not name.endswith(("births", "_column"))
        return [] if can_be_emptied and node.value == "none" else self.value(PARAMETERS[name], node)
