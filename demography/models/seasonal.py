"""A year as a product of seasons, with a harvest after any of them (Caswell & Trevisan 1994).

The annual matrix is A = C[k] B[k] ... C[1] B[1], where B is a season's matrix and C keeps those who are not harvested.
The sensitivity of λ to one season is v w', with w carried forward to that season's start and v back to its end.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from demography import checks, matching
from demography.checks import Array, locked
from demography.findings import Undefined
from demography.models.matrix import MatrixModel
from demography.models.states import States
from demography.results import DataFrame, frame
from demography.simulation.models.matrix_input import checked_entries


class SeasonalModel(MatrixModel):
    """The annual model A = C[k] B[k] ... C[1] B[1], counted at the start of the first season.

    seasons  the models B in the order that they happen: a list, or a mapping from names. Plain matrices may be
             rectangular, where the stages change through the year.
    harvest  {season: the share of each stage *removed* at its end}. The control matrix is C = diag(1 - share).

    Annual `survival` follows one individual through every season. `fecundity` is all the rest: its descendants
    that are alive at the next census, in the stages that they have reached by then.

    >>> import demography as dm
    >>> year = dm.SeasonalModel({"summer": [[1.5]], "winter": [[0.8]]}, harvest={"summer": 0.25})
    >>> round(year.growth_rate, 4)
    0.9
    """

    TABLES = (*MatrixModel.TABLES, "seasons")

    seasons: tuple[str, ...]
    _models: tuple[Any, ...]
    _matrices: tuple[Array, ...]
    _shares: tuple[Array, ...]

    def __init__(
        self,
        seasons: Iterable[MatrixModel | ArrayLike] | Mapping[Any, MatrixModel | ArrayLike],
        *,
        harvest: Mapping[Any, Any] | None = None,
        stages: Iterable[object] | None = None,
    ) -> None:
        given = list(seasons.values() if isinstance(seasons, Mapping) else seasons if np.iterable(seasons) else [])
        if not given:
            raise ValueError("seasons holds no list of models. Give one for each season, in the order they happen.")
        names = checks.labels("seasons", seasons.keys() if isinstance(seasons, Mapping) else None, len(given))
        members = [_season(name, season) for name, season in zip(names, given, strict=True)]
        matrices = [member.matrix if isinstance(member, MatrixModel) else member for member in members]
        _check_fit(names, members, matrices)
        _check_labels(names, given)
        models = [member for member in members if isinstance(member, MatrixModel)]
        size = matrices[0].shape[1]
        inherited = next((model.stages for model in models if len(model.stages) == size), None)
        labels = checks.labels("stages", inherited if stages is None else stages, size)
        if inherited and labels != inherited and sorted(labels) == sorted(inherited):
            raise ValueError(f"stages is {labels}, but the seasons have the order {inherited}. Use that order.")
        self.states = models[0].states if models and models[0].stages == labels else States.discrete(labels)
        shares = _harvest_shares({} if harvest is None else harvest, names, matrices, self.stages)
        self.seasons, self._models, self._matrices, self._shares = names, tuple(members), tuple(matrices), shares
        split = len(models) == len(members) and all(model.is_split for model in models)
        parts = [member.parts for member in members] if split else [(matrix, 0 * matrix) for matrix in matrices]
        alive, born = annual_parts(parts, shares)
        self.parts = (locked(alive), locked(born)) if split else (locked(alive),)

    def split(self, purpose: str) -> tuple[Array, Array]:
        if not self.is_split:
            raise Undefined(
                f"{purpose} needs survival and fecundity apart in every season. "
                "Build each with MatrixModel(survival=U, fecundity=F)."
            )
        return super().split(purpose)

    def starting_at(self, season: str | int) -> "SeasonalModel":
        """The same year, counted at the start of another season. λ is the same; the structure is not."""
        first = matching.index_of("season", season, self.seasons)
        order = np.roll(np.arange(len(self.seasons)), -first).tolist()
        return SeasonalModel(
            {self.seasons[index]: self._models[index] for index in order},
            harvest={self.seasons[index]: self._shares[index] for index in order},
            stages=self.stages if self._matrices[first].shape[1] == len(self.stages) else None,
        )

    @property
    def control_matrices(self) -> dict[str, Array]:
        """The control matrix C after each season, whose diagonal has the shares that are *kept*."""
        return {name: np.diag(1 - share) for name, share in zip(self.seasons, self._shares, strict=True)}

    @cached_property
    def _flows(self) -> list[tuple[str, Array, Array, Array, Array]]:
        """Each season's name, matrix and harvest, with w carried forward to its start and v back to its end."""
        steps = [(1 - share)[:, None] * matrix for matrix, share in zip(self._matrices, self._shares, strict=True)]
        counts, values = [self.spectrum.right], [self.spectrum.left]
        for forward, backward in zip(steps[:-1], steps[:0:-1], strict=True):
            counts.append(forward @ counts[-1])
            values.insert(0, values[0] @ backward)
        return list(zip(self.seasons, self._matrices, self._shares, counts, values, strict=True))

    @property
    def season_counts(self) -> dict[str, Array]:
        """The stable population at the start of each season, for one individual at the annual census."""
        return {name: counts.copy() for name, _, _, counts, _ in self._flows}

    @property
    def season_sensitivity(self) -> dict[str, Array]:
        """The sensitivity ∂λ/∂B[i, j] of the annual growth rate to each season's entries."""
        return {name: np.outer(value * (1 - share), counts) for name, _, share, counts, value in self._flows}

    @property
    def season_elasticity(self) -> dict[str, Array]:
        """The elasticity ∂log λ/∂log B[i, j] to each season's entries, which sum to 1 in every season."""
        slopes = self.season_sensitivity
        return {name: slopes[name] * matrix / self.growth_rate for name, matrix, *_ in self._flows}

    @property
    def harvest_sensitivity(self) -> dict[str, Array]:
        """The sensitivity of λ to the share of each stage removed after each season, even one with no harvest."""
        return {name: -value * (matrix @ counts) for name, matrix, _, counts, value in self._flows}

    @property
    def harvest_yield(self) -> dict[str, Array]:
        """The number taken from each stage after each season, for one individual at the stable annual census."""
        return {name: share * (matrix @ counts) for name, matrix, share, counts, _ in self._flows}

    def table(self, quantity: str = "matrix") -> DataFrame:
        """Any table of a `MatrixModel`; or the "seasons", with each stage's count, its harvest, and the effect on λ."""
        if quantity != "seasons":
            return super().table(quantity)
        by_season = {
            "count at the start": self.season_counts,
            "harvest at the end": self.harvest_yield,
            "sensitivity to the share harvested": self.harvest_sensitivity,
        }
        rows: dict[tuple[str, str], dict[str, float]] = {}
        for season in self.seasons:
            for column, values in by_season.items():
                stages = _stages_of_season(len(values[season]), self.stages)
                for stage, value in zip(stages, values[season], strict=True):
                    rows.setdefault((season, stage), {})[column] = value
        return frame(rows).T.rename_axis(["season", "stage"])


def annual_parts(seasons: Sequence[Sequence[Array]], harvests: Iterable[Array]) -> tuple[Array, Array]:
    """Survival and fecundity over the year, from those of each season. They may be stacks of matrices."""
    size = seasons[0][0].shape[-1]
    # The individual itself, and its descendants. Subtracting U from A would leave rounding noise in F.
    alive, born = np.eye(size), np.zeros((size, size))
    for (survival, fecundity), share in zip(seasons, harvests, strict=True):
        kept = (1 - share)[:, None]
        alive, born = kept * (survival @ alive), kept * ((survival + fecundity) @ born + fecundity @ alive)
    return alive, born


def _stages_of_season(count: int, annual: tuple[str, ...]) -> tuple[str, ...]:
    """The names of a season's `count` stages: the annual ones, or numbers if the season has other stages."""
    return annual if count == len(annual) else checks.labels("stages", None, count)


def _season(name: str, season: Any) -> Any:
    """A user's season as a model, or as a checked plain matrix if it has no labels or is not square."""
    if isinstance(season, MatrixModel):
        return season
    matching.check_direction(f"season {name!r}", season)
    matrix = checks.array(f"Season {name!r}", season)
    if matrix.ndim != 2 or not matrix.size:
        raise ValueError(f"Season {name!r} has shape {matrix.shape}. Give a model or a matrix for each season.")
    matrix = checked_entries(f"Season {name!r}", matrix)
    return MatrixModel(season) if matching.is_table(season) and len(set(matrix.shape)) == 1 else locked(matrix)


def _check_labels(names: tuple[str, ...], seasons: list[Any]) -> None:
    """Refuse two successive seasons that name the same stage but put it in different places."""

    def labels(season: Any, axis: int) -> list[str]:
        if isinstance(season, MatrixModel):
            return list(season.stages)
        is_labelled = matching.is_table(season) and not matching.is_numbering(season.axes[axis])
        return list(map(matching.label, season.axes[axis])) if is_labelled else []

    for index, name in enumerate(names):
        ends, starts = labels(seasons[index - 1], 0), labels(seasons[index], 1)
        if any(ends.index(stage) != starts.index(stage) for stage in set(ends) & set(starts)):
            raise ValueError(
                f"Season {names[index - 1]!r} ends with the stages {ends}, but {name!r} starts with {starts}. Give "
                "them in one order."
            )


def _check_fit(names: tuple[str, ...], members: list[Any], matrices: list[Array]) -> None:
    """Refuse seasons whose matrices cannot be multiplied in this order, or whose models differ in their states."""
    for index, name in enumerate(names):
        ends, starts = matrices[index - 1].shape[0], matrices[index].shape[1]
        if ends != starts:
            raise ValueError(
                f"Season {names[index - 1]!r} ends with {ends} stages (rows), but {name!r} starts with {starts} "
                "(columns). List the seasons in the order that they happen."
            )
    models = [(name, member) for name, member in zip(names, members, strict=True) if isinstance(member, MatrixModel)]
    for name, model in models[1:]:
        first = models[0][1]
        renamed = len(model.stages) == len(first.stages) and model.stages != first.stages
        if renamed or model.states.meshes != first.states.meshes:
            raise ValueError(
                f"Seasons {models[0][0]!r} and {name!r} have different stages or meshes. Give both the same, in the "
                "same order. Where the stages really change, give plain matrices."
            )


def _harvest_shares(
    harvest: Mapping[Any, Any], seasons: tuple[str, ...], matrices: list[Array], stages: tuple[str, ...]
) -> tuple[Array, ...]:
    """The share of each stage that is removed after each season."""
    if not isinstance(harvest, Mapping):
        raise ValueError(f"harvest is {harvest!r}. Say after which season it comes: {{{seasons[-1]!r}: shares}}.")
    shares = [np.zeros(len(matrix)) for matrix in matrices]
    for season, values in harvest.items():
        index, name = matching.index_of("A season in harvest", season, seasons), f"The harvest after {season!r}"
        labels = _stages_of_season(len(shares[index]), stages)
        given = [values] * len(labels) if np.isscalar(values) else matching.by_node(name, values, labels)
        shares[index] = matching.amounts(name, given, labels)
        worst = shares[index].argmax()
        if shares[index][worst] > 1:
            raise ValueError(
                f"{name} is {shares[index][worst]:g} for {labels[worst]!r}. Give the share removed, 0 to 1."
            )
    return tuple(shares)
