"""The file of management options that `scenarios` names: for each, a name and the parameters that it changes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from demography.findings import Check, Place, Refusal
from demography.names import key
from demography.viability.forecast import FATES, PRESENT, SAMPLING, YEARS, sources_of_chance
from demography.workbook.runner.parameter_file import ParameterFile, read_yaml_text
from demography.workbook.viability.assessment import Assessment
from demography.workbook.viability.parameter_table import read_parameter_table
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
    """The parameters that one option changes, and the assessment of the population under it."""

    changes: dict[str, Any]
    assessment: Assessment

    @property
    def files(self) -> list[str]:
        """The files that the option names."""
        return [value for name, value in self.changes.items() if PARAMETERS[name].is_path and value]

    def __str__(self) -> str:
        shown = {name: ", ".join(value) if isinstance(value, list) else value for name, value in self.changes.items()}
        shown |= {name: Path(value).name for name, value in shown.items() if value in self.files}
        return "; ".join(f"{name}: {'none' if value == '' else value}" for name, value in shown.items())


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
            options[name] = ManagementOption(changes, present.changed(**changes))
        except ValueError as error:
            raise refusal("an option does not fit the data", f"option {name!r}: {error}") from error
    return options


def option_checks(options: dict[str, ManagementOption], present: Assessment) -> tuple[Check, ...]:
    """The check that each management option acts, and can be compared with the population as it is."""
    faults = [f"In {name!r}: {fault}" for name, option in options.items() for fault in _faults(option, present)]
    message = " ".join(faults) or "Each option changes something."
    return (Check("the options", not faults, message, parameters=["scenarios"]),) if options else ()


def _faults(option: ManagementOption, present: Assessment) -> Iterator[str]:
    """A sentence for each fault: a change with no effect, faulty data, or other sources of chance than the study's."""
    changes, own = option
    idle = [sentence for name, sentence in own.idle.items() if name in changes or f"{name}_sheet" in changes]
    yield from idle
    yield from (check.message for check in own.data_checks if not check.passed and check not in present.data_checks)
    is_same = own.assumptions == present.assumptions and own.whole is present.whole and not option.files
    if changes and is_same and not idle:
        yield "It changes nothing."
    before, after = (sources_of_chance(each.scenario) for each in (present, own))
    for source, (term, switch) in _SWITCHES.items():
        if (source in before) != (source in after) and switch not in changes:
            yield (
                f"Unlike the study, it has {'no ' if source in before else ''}{term}, which changes the risk "
                f"whatever the management. Give both the same kind of data, or turn {switch} off in the study."
            )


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
        return {name: self.value(PARAMETERS[name], value) for name, (_, value) in entries.items()}
