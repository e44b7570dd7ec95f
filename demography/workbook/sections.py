"""The sections that the reports on a user's own data share: what was read, and how the groups compare."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import chain
from typing import Any

from demography.estimation.comparison import compare, merged
from demography.estimation.counts.series import Counts
from demography.estimation.sizes.size_records import SizeRecords
from demography.io.matrices.births import guessed_births
from demography.io.study import Study
from demography.workbook.named_rates import show_estimates
from demography.workbook.report import Report
from demography.workbook.time_step import TimeStep

Question = Callable[[Any], dict[str, Any]]


def show_what_was_read(report: Report, whole: Study | SizeRecords | Counts) -> None:
    """Show what a reader made of the data: what it skipped or assumed, and what became of any individuals."""
    if isinstance(whole, Study) and whole.source:
        report.answer("{}", whole.source)
    warnings = whole.notes.warnings if isinstance(whole, Study) else whole.warnings
    for warning in warnings:
        report.answer("**Warning:** {}", warning)
        report.method("- **A warning from reading the data.** {}", warning)
    if notes := [note for note in whole.notes if note not in warnings]:
        report.table("reading_notes", {"note": notes}, "What was skipped or assumed.")
    if isinstance(whole, Counts):
        return
    if isinstance(whole, Study) and report.parameters.get("births") == []:
        if whole.groups and report.parameters.get("dispersal"):
            report.check(*merged({name: guessed_births(own.models) for name, own in whole.groups.items()}))
        else:
            report.check(*guessed_births(whole.group(report.parameters.get("group", "")).models))
    if isinstance(whole, Study):
        show_estimates(report, whole.estimates)
    if whole.transitions and whole.accounts:
        report.table("accounts", whole.accounts, whole.accounts.description)
        caption = "Some individuals as they were understood, from each year to the next."
        report.table("histories", whole.transitions.histories(), caption)
        report.table("transitions", whole.transitions, "Every transition.", digits=2)
        if rows := [{"where": where, "why": why} for where, why in whole.accounts.dropped]:
            report.table("dropped", rows, "The contradictions that were dropped.")
    if whole.groups and not report.parameters.get("dispersal"):
        sentence = "The data hold {} groups, which the last section compares. The other sections are about **{}**."
        report.say(sentence, len(whole.groups), whole.group(report.parameters.get("group", "")).name)


def compare_groups(
    report: Report, whole: Study | SizeRecords, step: TimeStep, questions: Mapping[str, Question], caption: str
) -> None:
    """Put each question to each group, and show the answers side by side. A question takes a group, and returns its
    results for one step by their names in results.json, with any "checks"; or it raises `Undefined`. A risk comes with
    its "kind_of_risk", the words that open its sentence, such as "With sampling error"."""
    comparison = compare(whole.groups, {topic: partial(_in_years, ask, step) for topic, ask in questions.items()})
    if not whole.groups:
        report.say("The data were taken as one population. If they hold several, set `group_column`.")
        return
    count, shown = len(whole.groups), whole.group(report.parameters.get("group", "")).name
    report.lead("The data hold {} groups: **{}**.", count, comparison.in_words)
    if "the risk" in questions and "years" in report.parameters:
        _lead_with_risks(report, comparison.results, step.steps(report.parameters["years"]) * step.interval)
    report.lead("The other answers are for **{}** alone; set `group` for another.", shown)
    report.record(groups=comparison.results, group=shown)
    report.table("groups", comparison, caption, digits=3)
    report.check(*comparison.checks)
    if comparison.growth_rates:
        with report.figure("groups", "The growth of each group.", size=(6.4, min(1.6 + 0.3 * count, 10))) as ax:
            comparison.plot(ax=ax)
    for note in comparison.notes:
        report.note(note)
    if len(comparison.causes()):
        remark = "" if step.interval == 1 else " These are for one step, not a year."
        terms = "Growth is where survivors go, and recruit type the stage that recruits enter."
        if isinstance(whole, SizeRecords):
            remark += " Each pair is rebuilt on one mesh, so a λ may differ from the group's own."
            terms = "Recruit type is the size of the recruits."
        report.answer("{} {}", comparison.causes_in_words(shown), remark)
        doubt = "The parts have no intervals: a difference that is due to chance is divided too."
        report.table("ltre", comparison.causes(), f"Why λ differs from that of {shown}. {terms} {doubt}{remark}", 3)
    if isinstance(whole, SizeRecords) and any("covariate" in own for own in comparison.results.values()):
        covariate = whole.columns["covariate"]
        with report.figure("groups_by_covariate", f"Each group's λ along {covariate}.") as ax:
            comparison.plot(covariate=covariate, ax=ax)


def _lead_with_risks(report: Report, results: Mapping[str, dict[str, Any]], years: float) -> None:
    """Give every group's risk, the highest first. Only risks of one kind stand side by side in a sentence."""
    kinds: dict[str, list[tuple[object, ...]]] = {}
    missing = []
    for name, own in sorted(results.items(), key=lambda pair: -pair[1].get("extinction_probability", 0)):
        rate = f"λ {own['growth_rate']:.3f}" if "growth_rate" in own else "no λ"
        if {"extinction_probability", "initial_total", "extinction_threshold"} <= own.keys():
            kind = own.pop("kind_of_risk", "For each group by itself")  # older notebooks do not say
            start = f"from {own['initial_total']:,.10g} individuals to below {own['extinction_threshold']:,.10g}"
            kinds.setdefault(kind, []).append((own["extinction_probability"], name, rate, start))
        else:
            missing.append(f"{name} ({rate})")
    for kind, groups in kinds.items():
        opening = "{}, the risk of quasi-extinction within {:g} years"
        if len(starts := {group[-1] for group in groups}) == 1:  # then it is said once
            risks = ", ".join(["**{:.1%}** in {} ({})"] * len(groups))
            report.lead(f"{opening}, {{}}, is {risks}.", kind, years, *starts, *chain(*(each[:-1] for each in groups)))
        else:
            risks = ", ".join(["**{:.1%}** in {} ({}; {})"] * len(groups))
            report.lead(f"{opening} is {risks}.", kind, years, *chain(*groups))
    if len(kinds) > 1:
        report.lead("These risks are of different kinds, so compare only those in one sentence.")
    if kinds and not report.parameters.get("initial"):
        report.lead("Those starts are assumed, not counted: set `initial` to your own.")
    if missing:
        report.lead("The risk could not be worked out for {}. The last section says why.", ", ".join(missing))


def _in_years(question: Question, step: TimeStep, group: Any) -> dict[str, Any]:
    return step.all_in_years(question(group))
