"""Environmental stochasticity and catastrophes: the parameters that say how years differ, as an environment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from demography.checks import Array
from demography.environments.base import Environment
from demography.environments.catastrophes import Catastrophes
from demography.environments.kernel_selection import KernelSelection
from demography.environments.markov import alternating_chain, lowest_persistence
from demography.environments.rate_noise import RateNoise
from demography.environments.varying_rates import with_rates_varying
from demography.estimation.stages.yearly_samples import weighted_mean
from demography.findings import Notes, Refusal
from demography.io.by_name import chances_by_name, marked_rates, numbers_by_name, place_of, rate_named, rates_named
from demography.io.matrices.side_tables import read_covariances, read_ranges, read_year_transitions
from demography.models.matrix import MatrixModel
from demography.models.rate_model import RateModel
from demography.models.states import PARTS, entries
from demography.names import listed
from demography.simulation.analysis.mixing import positive_vectors
from demography.workbook.viability.input_files import table_name, table_sheet
from demography.workbook.viability.settings import Settings
from demography.workbook.viability.wording import by_stage, rates_in_words


@dataclass(frozen=True)
class YearlyVariation:
    """How the years differ. `natural` has their models before management, and `sample_sizes` any records' counts."""

    settings: Settings
    natural: Mapping[str, MatrixModel]
    sample_sizes: Array | None
    notes: Notes

    @property
    def kind(self) -> str:
        return self.settings.kind_of_variation(len(self.natural))

    @property
    def autocorrelation(self) -> float:
        return self.settings.autocorrelation or self.settings.persistence

    @cached_property
    def order(self) -> dict[str, Any]:
        """The argument of `KernelSelection` that says which years come."""
        settings, names = self.settings, list(self.natural)
        if len(names) > 1 and settings.sequence:
            return {"sequence": [names[place_of("sequence", name, names)] for name in settings.sequence]}
        if len(names) > 1 and settings.given("year_transitions"):
            return {"transition": read_year_transitions(table_sheet(settings, "year_transitions", self.notes), names)}
        return {
            "probabilities": chances_by_name("probabilities", settings.probabilities if len(names) > 1 else [], names)
        }

    @cached_property
    def frequencies(self) -> Array:
        """The long-run share of each year."""
        if steps := self.order.get("sequence"):
            return np.array([steps.count(name) for name in self.natural]) / len(steps)
        return KernelSelection(self.natural, **self.order).probabilities

    @property
    def is_pooled(self) -> bool:
        """Whether the years count by their individuals, as they do when only their mean is wanted."""
        uses_each = self.settings.uses_each_matrix(len(self.natural))
        return self.sample_sizes is not None and self.are_a_sample and not uses_each

    @property
    def are_a_sample(self) -> bool:
        """Whether the matrices stand for a few years out of many, and not for kinds of year with known chances."""
        return len(self.natural) > 1 and not self.settings.given("probabilities", "year_transitions", "sequence")

    @property
    def alternates(self) -> bool:
        """Whether the autocorrelation is too negative for every rate to have, so that only the growth has it."""
        return self.kind == "matrices" and self.autocorrelation < lowest_persistence(self.frequencies)

    @property
    def weights(self) -> Array:
        """The weight of each year (rows) in the mean matrix: one for all stages, or a column for each."""
        if self.is_pooled and self.sample_sizes is not None:
            return self.sample_sizes / self.sample_sizes.sum(axis=0)
        return self.frequencies[:, None]

    def mean(self, models: Mapping[str, MatrixModel]) -> MatrixModel:
        return weighted_mean(list(models.values()), self.weights)

    def ranges(self, name: str, models: Mapping[str, MatrixModel]) -> Array | dict[str, Array]:
        """The ranges that the parameter `name` gives, for each part of the matrix. They follow any changed rates."""
        sheet = table_sheet(self.settings, name, self.notes)
        widths = read_ranges(sheet, self.mean(self.natural), self.settings.orientation) * self._ratios(models)
        return dict(zip(PARTS, widths, strict=True)) if len(widths) == 2 else widths[0]

    def _ratios(self, models: Mapping[str, MatrixModel]) -> Array:
        before, after = (np.stack(self.mean(each).parts) for each in (self.natural, models))
        return after / np.where(before > 0, before, 1)

    def ordinary(self, models: Mapping[str, MatrixModel]) -> Environment:
        """The years without catastrophes, made of `models`: the natural ones, or the same after management."""
        settings, mean = self.settings, self.mean(models)
        if self.kind in ("none", "matrices"):
            years = with_rates_varying(self._kinds_of_year(models), self.autocorrelation)
            return years.with_noise_scaled(0) if self.spreads and not self.rates_vary else years
        shape: dict[str, Any] = {"distribution": self._distribution, "autocorrelation": self.autocorrelation}
        if self.kind == "ranges":
            widths = self.ranges("ranges", models)
            return RateNoise.from_ranges(
                mean, widths, correlation=settings.correlation, truncation=settings.truncation, **shape
            )
        if not settings.given("covariances"):
            return RateNoise.from_models(models, probabilities=self.frequencies, **shape)
        natural = self.mean(self.natural)
        covariances = read_covariances(table_sheet(settings, "covariances", self.notes), natural)
        ratios = self._ratios(models)[entries(np.stack(natural.parts) > 0)]
        left = np.ix_(ratios > 0, ratios > 0)
        return RateNoise.from_covariance(mean, (covariances * np.outer(ratios, ratios))[left], **shape)

    def _kinds_of_year(self, models: Mapping[str, MatrixModel]) -> KernelSelection:
        if self.kind == "none":
            return KernelSelection([self.mean(models)])
        if self.alternates:
            structure, value = positive_vectors(self.mean(self.natural))
            growth = np.array([value @ model.matrix @ structure for model in self.natural.values()])
            return KernelSelection(models, transition=alternating_chain(self.frequencies, growth, self.autocorrelation))
        return KernelSelection(models, **self.order, autocorrelation=self.autocorrelation)

    @cached_property
    def spreads(self) -> dict[str, float]:
        """The yearly sd of each named rate that has one."""
        mean = self.mean(self.natural)
        return (
            {name: rate.sd for name, rate in mean.estimates.items() if rate.sd} if isinstance(mean, RateModel) else {}
        )

    @property
    def rates_vary(self) -> bool:
        """Whether the `spreads` are drawn each year. They are unless another kind of variation is asked for."""
        return bool(self.spreads) and self.kind in ("none", "matrices") and self.settings.variation != "none"

    def rates_by_name(self, parameter: str, items: Sequence[str]) -> tuple[str, ...]:
        """The named rates among a parameter's `items`, which need years that are built from them."""
        names = rates_named(parameter, items, self.mean(self.natural))
        clashes = self.settings.given("sample_sizes", "sampling_ranges") if parameter == "density_rates" else []
        clashes += [self.kind] if self.kind in ("ranges", "covariances") else []
        if names and clashes:
            text = (
                f"{parameter} has named rates, but {clashes[0]} acts on entries. Give se and sd in estimates instead."
            )
            raise Refusal("named rates beside entries", text, parameters=[parameter, clashes[0]])
        return names

    @property
    def _distribution(self) -> str:
        usual = "uniform" if self.kind == "ranges" else "normal"
        return usual if self.settings.distribution == "auto" else self.settings.distribution

    @cached_property
    def _struck_rates(self) -> tuple[str, ...]:
        """The named rates that a catastrophe strikes. They may be named in the severity alone."""
        severity, mean = self.settings.catastrophe_severity, self.mean(self.natural)
        named = [item.partition("=")[0] for item in severity if rate_named(item.partition("=")[0], mean.named_rates)]
        return self.rates_by_name("catastrophe_rates", self.settings.catastrophe_rates or named)

    @property
    def _struck_labels(self) -> tuple[str, ...]:
        return self._struck_rates or next(iter(self.natural.values())).stages

    @cached_property
    def severity(self) -> Array:
        """The share that is lost by each stage, or by each named rate if it is those that are struck."""
        return numbers_by_name("catastrophe_severity", self.settings.catastrophe_severity, self._struck_labels, 1)

    @property
    def has_catastrophes(self) -> bool:
        return bool(self.settings.catastrophe_chance and self.severity.any())

    def environment(self, models: Mapping[str, MatrixModel]) -> Environment:
        ordinary = self.ordinary(models)
        if not self.has_catastrophes:
            return ordinary
        struck = self._struck_rates or self._struck_entries()
        return Catastrophes(
            ordinary, probability=self.settings.catastrophe_chance, severity=self.severity, rates=struck
        )

    def _struck_entries(self) -> Array:
        mean = self.mean(self.natural)
        struck = marked_rates("catastrophe_rates", self.settings.catastrophe_rates, mean)
        spared = (self.severity > 0) & ~(struck * np.stack(mean.parts)).any(axis=(0, 1))
        if spared.any() and np.ptp(self.severity) and self.settings.catastrophe_rates:
            raise Refusal(
                "a severity with no rate to strike",
                f"catastrophe_severity names {mean.stages[spared.argmax()]!r}, which has none of the "
                "catastrophe_rates. Births go by the stage of the parents. Name that, or give one severity for all.",
                parameters=["catastrophe_severity", "catastrophe_rates"],
            )
        return struck

    def assumptions(self) -> dict[str, str]:
        settings, stages = self.settings, next(iter(self.natural.values())).stages
        said = {"Years": self._variation_in_words()}
        if self.rates_vary:
            spreads = listed((f"{name} {sd:g}" for name, sd in self.spreads.items()), 12, quoted=False)
            own = f"Each year these rates are drawn anew, independently of each other, with this sd: {spreads}."
            said["Years"] = own if self.kind == "none" else f"{said['Years']} {own}"
        elif self.spreads:
            said["Years"] += " The rates' own sd is not used."
        if (self.kind != "none" or self.rates_vary) and "probabilities" in self.order:
            subject = "A year's growth" if self.alternates else "Each rate"
            linked = f"{subject} has the correlation {self.autocorrelation:g} with the year before."
            said["Runs of years"] = linked if self.autocorrelation else "None: each year is independent of the last."
        if settings.fixed_sequence:
            said["One run of years"] = "All replicates meet the same years, so the risk holds for that run alone."
        said["Catastrophes"] = "None, beyond any bad years in the data."
        if self.has_catastrophes and self._struck_rates:
            shares = "; ".join(
                f"{name} = {share:g}" for name, share in zip(self._struck_rates, self.severity, strict=True)
            )
            said["Catastrophes"] = (
                f"With the chance {settings.catastrophe_chance:g} in each step, these rates lose this share, in every "
                f"entry that holds them: {shares}."
            )
        elif self.has_catastrophes:
            said["Catastrophes"] = (
                f"With the chance {settings.catastrophe_chance:g} in each step, "
                f"{rates_in_words(settings.catastrophe_rates)} lose this share, by the stage that they act on: "
                f"{by_stage(self.severity, stages)}."
            )
        return said

    def _variation_in_words(self) -> str:
        settings, names = self.settings, list(self.natural)
        shares = ", ".join(f"{name} {share:.3g}" for name, share in zip(names, self.frequencies, strict=True))
        chances = "all equally likely" if np.ptp(self.frequencies) < 1e-12 else f"with the frequencies {shares}"
        mean = "the matrix of all years" if self.is_pooled else f"the mean of the {len(names)} matrices, {chances}"
        mean = mean if len(names) > 1 else "the matrix"
        if self.kind == "none":
            return f"None: every year has {mean}."
        if self.kind == "ranges":
            limits = f", reflected at {settings.truncation:g} sd" if self._distribution == "normal" else ""
            return (
                f"The rates vary about {mean}, over the full widths in {table_name(settings, 'ranges')}: "
                f"{self._distribution}{limits}, with the correlation {settings.correlation:g} between any two."
            )
        if self.kind == "covariances":
            source = (
                f"in {table_name(settings, 'covariances')}" if settings.given("covariances") else "of those matrices"
            )
            return f"The rates vary about {mean}, with the covariances {source}, and are {self._distribution}."
        if "sequence" in self.order:
            return f"The matrices come in this order, over and over: {listed(settings.sequence, 60, quoted=False)}."
        if "transition" in self.order:
            source = table_name(settings, "year_transitions")
            return f"Each matrix follows the last by the chances in {source}, {chances} in the long run."
        bound = "" if self.rates_vary else " No year is worse than the worst of them."
        return f"Each year is one of the {len(names)} matrices, {chances}.{bound}"
