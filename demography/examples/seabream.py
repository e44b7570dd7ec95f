"""Growth of gilthead seabream with summer temperature (Heather, Childs, Darnaude & Blanchard 2018).

`python -m demography.examples.seabream FOLDER` refits the authors' files and rewrites the stored estimates.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from demography import checks, findings
from demography.checks import Array, Seed
from demography.estimation.linear_models import fit_line, rank_mixed_models
from demography.examples import seabream_data
from demography.examples.seabream_data import TEMPERATURES, FishRecords
from demography.findings import Refusal
from demography.io.bundled import bundled
from demography.progress import progress

COEFFICIENTS = (
    *("first_intercept", "first_temperature", "first_sd"),
    *("growth_intercept", "growth_radius", "growth_temperature", "growth_sd"),
    *("length_intercept", "length_radius", "length_sd", "length_sd_slope"),
)
OLDEST_AGE, YEARLY_RESAMPLES = 12, 100_000
CREDIT = (
    "# Computed from the data of Heather, Childs, Darnaude & Blanchard (2018), PLoS ONE 13(5): e0196092,\n"
    "# doi:10.5061/dryad.fb128m1. Rewrite with: python -m demography.examples.seabream FOLDER\n"
)


@dataclass(frozen=True, eq=False, repr=False)
class SeabreamFit:
    """Everything that the notebook needs from the data. `observations` is None for the stored estimates.

    `across_years` has, by age, the 95% limits of a degree's effect on mean length (mm) when years are resampled.
    """

    coefficients: pd.Series
    covariance: pd.DataFrame
    ranking: pd.DataFrame
    summary: pd.Series
    observations: FishRecords | None = None
    across_years: pd.DataFrame | None = None

    def resample(self, count: int, *, rng: Seed = None) -> pd.DataFrame:
        """Plausible coefficients, one set to a row: refits to fish drawn with replacement, or, without the
        observations, normal draws with the stored covariance."""
        count, generator = checks.whole_number("count", count, 1), checks.generator(rng)
        if self.observations is None:
            draws = generator.multivariate_normal(self.coefficients, self.covariance, count, method="cholesky")
            return pd.DataFrame(draws, columns=list(COEFFICIENTS))
        fish, refit = _refitter(self.observations)
        rows = []
        with progress(count, "Bootstrap") as bar:
            for _ in range(count):
                rows.append(refit(np.bincount(generator.integers(fish, size=fish), minlength=fish)))
                bar.update(1)
        return pd.DataFrame(rows, columns=list(COEFFICIENTS))

    def check_range(self, scenario: str, temperatures: ArrayLike) -> None:
        """Warn if a scenario has summers unlike any that these fish met."""
        coolest, warmest = self.summary["coolest"], self.summary["warmest"]
        values = checks.array("temperatures", temperatures).ravel()
        beyond = np.maximum(values - warmest, coolest - values)
        if beyond.max() > 0:
            findings.warn(
                "beyond the observed temperatures",
                f"{scenario} reaches {values[beyond.argmax()]:.2f} °C, outside the observed range of {coolest:.2f} to "
                f"{warmest:.2f} °C. Its results extend a straight line beyond the data.",
            )

    def save(self, folder: Path) -> None:
        """Write the files that `stored` reads."""
        tables = {
            "coefficients": pd.concat([self.coefficients.rename("estimate"), self.covariance], axis=1),
            "ranking": self.ranking.round(6),  # the optimiser fixes no more digits than these
            "summary": self.summary.rename("value"),
        }
        if self.across_years is not None:
            tables["across_years"] = self.across_years.round(3)
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            text = table.to_csv(index_label="name", float_format="%.10g", lineterminator="\n")
            (folder / f"{name}.csv").write_text(CREDIT + text, encoding="utf-8", newline="\n")


def stored(folder: str | Path | None = None) -> SeabreamFit:
    """The estimates that ship with the workbook."""
    source = bundled("data", "seabream") if folder is None else Path(folder)

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(source / f"{name}.csv", comment="#", index_col="name").rename_axis(None)

    coefficients, summary = read("coefficients"), read("summary")["value"]
    years = read("across_years") if (source / "across_years.csv").exists() else None
    return SeabreamFit(
        coefficients["estimate"], coefficients[list(COEFFICIENTS)], read("ranking"), summary, None, years
    )


def fit(folder: str | Path, *, rng: Seed = 0) -> SeabreamFit:
    """Fit everything to the authors' files in `folder`. `rng` resamples the years, by default as for the stored fit."""
    observations = seabream_data.read(folder)
    increments, summers = observations.increments, observations.summers
    fish, refit = _refitter(observations)
    coefficients = pd.Series(refit(np.ones(fish, int)), COEFFICIENTS)
    # A jackknife over fish keeps each fish's rows together, as the bootstrap does, and needs no random numbers.
    left_out = np.array([refit((np.arange(fish) != index).astype(int)) for index in range(fish)])
    covariance = pd.DataFrame((fish - 1) * np.cov(left_out.T, ddof=0), COEFFICIENTS, COEFFICIENTS)
    candidates = {name: ["radius", name] for name in TEMPERATURES} | {"none": ["radius"]}
    ranking = rank_mixed_models(increments, "next_radius", candidates, ["fish", "year"])
    summary = {
        "increments": len(increments),
        "first_rows": (increments["annulus"] == 1).sum(),
        "growth_rows": increments["fish"].isin(observations.measured).sum(),
        "length_rows": len(observations.captures),
        "oldest_age": increments["annulus"].max(),
        "growth_years": increments["year"].nunique(),
        "reference": increments["summerT"].unique().mean(),
        "coolest": increments["summerT"].min(),
        "warmest": increments["summerT"].max(),
        "sea_years": len(summers),
        "sea_mean": summers.mean(),
        "sea_sd": summers.std(),
    }
    ranking = ranking.rename(columns={"slope_1": "radius", "slope_2": "temperature"})
    years = coefficients["length_radius"] * _across_years(observations, checks.generator(rng))
    return SeabreamFit(coefficients, covariance, ranking, pd.Series(summary, dtype=float), observations, years)


def _across_years(observations: FishRecords, rng: np.random.Generator) -> pd.DataFrame:
    """The 95% limits of a degree's effect on the mean radius at each age, from refits to whole years of rings."""
    increments = observations.increments
    years = increments["year"].unique()
    times = rng.multinomial(len(years), np.full(len(years), 1 / len(years)), YEARLY_RESAMPLES)

    def slopes(rows: pd.DataFrame, response: str, *predictors: str) -> Array:
        """Least squares for every resample at once: a year drawn twice counts twice in the normal equations."""
        design = np.column_stack([np.ones(len(rows)), rows[list(predictors)] - rows[list(predictors)].mean()])
        in_year = rows["year"].to_numpy() == years[:, None]
        squares = np.einsum("yr,ri,rj->yij", in_year, design, design)
        products = np.einsum("yr,ri,r->yi", in_year, design, rows[response].to_numpy())
        return np.einsum("nij,nj->in", np.linalg.pinv(np.tensordot(times, squares, 1)), times @ products)[1:]

    effects = list(slopes(increments[increments["annulus"] == 1], "radius", "summerT"))
    growing = increments[increments["fish"].isin(observations.measured)]
    carried, added = slopes(growing, "next_radius", "radius", "summerT")
    for _ in range(OLDEST_AGE):
        effects.append(carried * effects[-1] + added)
    return pd.DataFrame(np.quantile(effects, [0.025, 0.975], axis=1).T, columns=["lower", "upper"])


def _refitter(observations: FishRecords) -> tuple[int, Callable[[Array], Array]]:
    """The number of fish, and a function from how many times each is counted to the three models' coefficients."""
    increments, captures = observations.increments, observations.captures
    fish = pd.Index(sorted({*increments["fish"], *captures["fish"]}))
    tables = [
        (increments[increments["annulus"] == 1], ["radius", "summerT"]),
        (increments[increments["fish"].isin(observations.measured)], ["next_radius", "radius", "summerT"]),
        (captures, ["length", "radius"]),
    ]
    arrays = [(fish.get_indexer(table["fish"]), table[columns].to_numpy(float).T) for table, columns in tables]

    def refit(times: Array) -> Array:
        first, growth, length = (np.repeat(values, times[owner], axis=1) for owner, values in arrays)
        lines = [fit_line(first[0], list(first[1:])), fit_line(growth[0], list(growth[1:]))]
        lines.append(fit_line(length[0], [length[1]], spread=length[1]))
        return np.concatenate([*([*line.coefficients, line.sd] for line in lines), [lines[-1].sd_slope]])

    return len(fish), refit


def load(data_folder: str = "", *, download: bool = False) -> SeabreamFit:
    """A refit to the files in `data_folder`, or to a download of them; by default, the stored estimates."""
    if checks.flag("download", download):
        if data_folder:
            text = "Got both data_folder and download, which each supply the files. Give only one."
            raise Refusal("two sources of data", text, parameters=["download", "data_folder"])
        return fit(seabream_data.download())
    return fit(data_folder) if data_folder else stored()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m demography.examples.seabream", description="Refit and store.")
    parser.add_argument("folder", help=f"the folder that holds {', '.join(seabream_data.CHECKSUMS)}")
    parser.add_argument("--out", type=Path, default=bundled("data", "seabream"), help="where to write the estimates")
    options = parser.parse_args(arguments)
    try:
        fit(options.folder).save(options.out)
    except (ValueError, OSError) as error:
        parser.exit(1, f"{error}\n")
    print(f"Wrote the estimates to {options.out}")


if __name__ == "__main__":
    main()
