"""Checks on the yearly matrices of one population: stages that nobody was in, and a λ that is hard to believe."""

import numpy as np

from demography.checks import ROUNDING, Array
from demography.environments.kernel_selection import mean_model
from demography.findings import Check, Notes, Refusal
from demography.models.matrix import MatrixModel
from demography.models.rate_estimate import CHANCE
from demography.models.rate_model import RateModel
from demography.names import listed

# λ per year. Of 148 published plant matrices (the sample of COMPADRE in Rcompadre), 6 lie outside the first range and
# 2 outside the second. Those two are for one season, not a year.
USUAL_GROWTH = (0.2, 4)
USUAL_GROWTH_IN_ONE_YEAR = (0.1, 10)
MOST_IMPOSSIBLE = 0.01


def matrix_checks(models: dict[str, MatrixModel], interval: float, empty_stages: str) -> tuple[Check, ...]:
    """Check the yearly models, whose step is `interval` years. Any "unobserved" stages must be filled already."""
    return _empty_stages(models, interval, empty_stages), plausible_growth(models, interval)


def rate_checks(models: dict[str, MatrixModel]) -> tuple[Check, ...]:
    """The checks of models of named rates, whose births must be marked already. There are none for other models."""
    return (*_impossible_draws(models), *_guessed_kinds(models))


def _impossible_draws(models: dict[str, MatrixModel]) -> tuple[Check, ...]:
    """Check that the errors and the variation of any named rates seldom take survival past 1, or an entry below 0."""
    # The trial has its own random numbers, so that it leaves every seeded result as it was.
    rng, shares = np.random.default_rng(0), {}
    for name, model in models.items():
        if not isinstance(model, RateModel):
            return ()
        count = int(np.clip(2_000_000 // (len(models) * model.matrix.size), 100, 4_000))
        departures = model.errors(count, rng)
        for rate in (rate for rate in model.estimates.values() if rate.sd):
            departures[rate.name] = departures.get(rate.name, 0) + rate.departures(rng.standard_normal(count), rate.sd)
        parts, where = model.stacks(model.moved(departures)), f" in {name}" if len(models) > 1 else ""
        faults = {"an entry below 0": parts.min(axis=(0, 2)) < -ROUNDING}
        if model.is_split and departures:
            faults["a survival above 1"] = parts[0].sum(axis=1) > 1 + ROUNDING
        for fault, found in faults.items():
            shares[f"{model.stages[found.mean(axis=0).argmax()]!r}{where} has {fault}"] = found.mean(axis=0).max()
    worst = max(shares, key=shares.__getitem__)
    message = f"In {shares[worst]:.1%} of the draws, {worst}." if shares[worst] else "No draw gave an impossible rate."
    if shares[worst] > MOST_IMPOSSIBLE:
        message += (
            " Each is cut back, which shifts the mean. Rates that share out the same individuals go together: "
            "write them as s * g and s * (1 - g), with s and g as chances; or give joint draws that are all possible."
        )
    return (Check("draws of the rates", shares[worst] <= MOST_IMPOSSIBLE, message, parameters=["estimates", "draws"]),)


def _guessed_kinds(models: dict[str, MatrixModel]) -> tuple[Check, ...]:
    """A failed check if a rate that was taken for a chance may be an amount, and is so near 1 that it matters."""
    doubted = []
    for model in (model for model in models.values() if isinstance(model, RateModel) and model.is_split):
        for name, rate in model.estimates.items():
            room, spread = 1 - model.rates[name], np.hypot(rate.doubt, rate.sd)
            is_near = room < 3 * np.hypot(rate.se, rate.sd) or room < 0.7 * (1 - rate.value)
            if rate.kind == CHANCE and not rate.is_kind_known and spread and is_near:
                survival = model.stacks({name: rate.value * np.array([1, 0.99])})[0]
                doubted += [name] if np.array_equal(*survival) else []
    text = (
        f"{listed(dict.fromkeys(doubted))} stands only in births, but was taken for a chance, which cannot pass 1. Say "
        "in a column kind of estimates whether it is a chance or an amount."
    )
    return (Check("kind of a rate", False, text, parameters=["estimates"]),) if doubted else ()


def with_unobserved_filled(models: dict[str, MatrixModel], notes: Notes) -> dict[str, MatrixModel]:
    """Replace each column of zeros by that column's mean over the years that have it."""
    gaps = empty_in_some_years(models)
    if not gaps.any():
        return dict(models)
    if any(model.named_rates for model in models.values()):
        text = f"A model of named rates cannot borrow those of other years. Write rates for {_places(models, gaps)}."
        raise Refusal("empty stages", text, parameters=["empty_stages"])
    notes.note(
        "empty stages filled",
        f"As empty_stages is 'unobserved', {_places(models, gaps)} took the stage's mean rates in the other years. "
        "So the years vary less than they really did.",
        "empty_stages",
    )
    share_observed = 1 - gaps.mean(axis=0)
    mean, filled = mean_model(models), dict(models)
    for (name, model), columns in zip(models.items(), gaps, strict=True):
        if columns.any():
            own = model.parts if mean.is_split else [model.matrix]
            parts = [
                np.where(columns, rates / share_observed, part) for rates, part in zip(mean.parts, own, strict=True)
            ]
            filled[name] = MatrixModel.from_parts(parts, model.states)
    return filled


def empty_in_some_years(models: dict[str, MatrixModel]) -> Array:
    """By year and stage, whether the column is all zeros although another year's is not."""
    empty = np.array([~model.matrix.any(axis=0) for model in models.values()])
    return empty & ~empty.all(axis=0)


def _places(models: dict[str, MatrixModel], marked: Array) -> str:
    """The marked stages, each with its years, for a message."""
    names, stages = np.array(list(models)), next(iter(models.values())).stages
    places = [
        f"{stage!r} (in {listed(names[years].tolist(), quoted=False)})"
        for stage, years in zip(stages, marked.T, strict=True)
        if years.any()
    ]
    return listed(places, quoted=False)


def _yearly_growth(model: MatrixModel, interval: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.power(model.growth_rate, 1 / interval))


def _dead_ends(mean: MatrixModel) -> list[str]:
    """The stages that are entered, but have no rates in any year."""
    links = mean.matrix > 0
    ends = (mean.matrix.sum(axis=1) > 0) & (mean.matrix.sum(axis=0) == 0)
    # Where everyone moves on a class at each step, the classes are ages, and life has to end in the last.
    if not (links & ~np.eye(len(links), k=-1, dtype=bool))[1:].any():
        ends[np.flatnonzero(links.any(axis=0)).max(initial=-1) + 1 :] = False
    return [mean.stages[index] for index in np.flatnonzero(ends)]


def _empty_stages(models: dict[str, MatrixModel], interval: float, declared: str) -> Check:
    """Check that no column of zeros is left to mean either that all died or that none was observed."""
    name = "empty stages"
    if declared == "died":
        return Check(name, True, "A column of zeros means that all in that stage died, as empty_stages says.")
    gaps, mean, faults = empty_in_some_years(models), mean_model(models), []
    if gaps.any() and declared == "unknown":
        filled = mean_model(with_unobserved_filled(models, Notes()))
        faults.append(
            f"The column is all zeros for {_places(models, gaps)}. If all in that stage died without offspring, λ of "
            f"the mean matrix is {_yearly_growth(mean, interval):.4f} a year. If there was nobody in it to observe, "
            f"and it takes its rates from the other years, λ is {_yearly_growth(filled, interval):.4f}. Set "
            "empty_stages to 'died' or 'unobserved'. If both happened, write the rates of the unobserved in the file, "
            "and choose 'died'."
        )
    if ends := _dead_ends(mean):
        faults.append(
            f"Individuals enter {listed(ends)}, but no matrix has rates for them there, so they count as dying without "
            "offspring. If they do, set empty_stages to 'died'. If none was observed, λ may be too low: write rates "
            "from elsewhere in that column, or merge the stage with its neighbour."
        )
    message = " ".join(faults) or "No stage that is entered lacks its rates."
    return Check(name, not faults, message, parameters=["empty_stages"])


def plausible_growth(models: dict[str, MatrixModel], interval: float) -> Check:
    """Check that λ per year is within the range of real populations, for the mean matrix and for each year."""
    name, mean = "plausible λ", _yearly_growth(mean_model(models), interval)
    (low, high), (lowest, highest) = USUAL_GROWTH, USUAL_GROWTH_IN_ONE_YEAR
    yearly = {year: _yearly_growth(model, interval) for year, model in models.items()}
    odd = {year: rate for year, rate in yearly.items() if not lowest <= rate <= highest}
    if not odd and low <= mean <= high:
        return Check(name, True, f"λ is {mean:.4g} a year, within the usual range of {low} to {high}.")
    if len(models) > 1 and odd:
        rates = listed([f"{rate:.4g} in {year}" for year, rate in odd.items()], quoted=False)
        message = f"λ per year is {rates}, and few real years lie outside {lowest} to {highest}."
    else:
        message = f"λ is {mean:.4g} a year, and few real populations lie outside {low} to {high}."
    if mean > high or any(rate > highest for rate in odd.values()):
        message += (
            " Look for percentages or counts in place of proportions, a misplaced decimal point, and seeds or eggs "
            "counted as recruits: multiply those by their chance of reaching the next census."
        )
    if mean < low or any(rate < lowest for rate in odd.values()):
        message += " Look for births or growth that were left out, and for deaths given in place of survival."
    message += f" One step was taken as {interval:g} year(s); if it is not, set interval."
    return Check(name, False, message, parameters=["interval"])
