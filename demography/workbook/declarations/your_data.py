"""The parameters of notebooks 08, 09, 11 and 14, which analyse a user's matrices, sizes, counts and weather."""

from dataclasses import replace

from demography.workbook.declarations import common, reading
from demography.workbook.parameters import Parameter

# fmt: off
SIZE_COLUMNS = [
    Parameter("size_column", "str", "", "", "Column of sizes",
        "Give its heading, such as `height`, or `height{year}` for a column in each year. A column that you leave "
        "empty here is looked for under its usual headings, and `none` ignores it."),
    Parameter("next_size_column", "str", "", "", "Column of sizes at the next census",
        "Give its heading if each row holds two censuses. Its cell is blank for an individual that died."),
    Parameter("survived_column", "str", "", "", "Column of survival",
        "If a column says whether each individual survived, as 1 and 0 or yes and no, give its heading."),
    Parameter("reproduced_column", "str", "", "", "Column of reproduction",
        "If a column says whether each individual flowered or bred, as 1 and 0 or yes and no, give its heading."),
    reading.OFFSPRING_COLUMN, reading.YEAR_COLUMN,
]
COVARIATE = Parameter("covariate_column", "str", "", "", "Column of a covariate",
    "Give the heading of a number that may affect the rates, such as `rainfall`, to see λ across its range.")
REPRODUCTION = [
    Parameter("reproduction_census", "str", "first", "first | second", "Census at which reproduction was counted",
        "Choose `second` if it was counted at the end of each interval, and so only among the survivors."),
    reading.BLANK_REPRODUCTION,
]
RATES_APART = [
    Parameter(f"{rate}_data", "str", "", "path", f"Another table for {rate}",
        f"If {rate} was measured on other individuals, give their table. It needs their sizes and {columns}, under the "
        "headings that your data have.")
    for rate, columns in {"survival": "fates", "growth": "next sizes", "offspring": "reproduction"}.items()
]
LIFE_CYCLE = [
    Parameter("fatal_flowering", "str", "auto", "auto | yes | no", "Does reproducing kill?",
        "`auto` says yes if none that reproduced was seen again, and that is too many to be luck."),
    Parameter("seed_bank", "list[float]", [], "0 to 1", "Seed bank",
        "Give three chances, as in `0.4, 0.6, 0.05`: that a new seed enters the bank, that a buried seed is still "
        "there at the next census, and that it has become a recruit by then. Leave it empty if there is no bank."),
    Parameter("establishment", "float", 0.0, "0 or more", "Recruits for each offspring",
        "For example, 0.1 means one recruit at the next census for ten seeds. With 0, it comes from your table."),
    Parameter("recruit_size", "list[float]", [], "", "Size of recruits",
        "Give the mean and the standard deviation, as in `1.2, 0.4`, in logs if `size_scale` is `log`. If you leave it "
        "empty, they are estimated from the recruits in your table."),
]
CURVES = [
    Parameter("curves", "str", "auto", "auto | linear | flexible", "Shape of the fitted curves",
        "`linear` fits straight lines, `flexible` the richest curves that the data allow, and `auto` chooses by AIC."),
    Parameter("size_limits", "list[float]", [], "", "Smallest and largest size in the model",
        "Give both, in logs if `size_scale` is `log`. If you leave it empty, they lie a little beyond your data."),
    common.NODES, common.EVICTION,
]
SIZE_DETAILS = [
    Parameter("sheet", "str", "", "", "Sheet to read", "Name one, if your workbook has tables on several sheets."),
    *reading.TEXT_FORMAT,
]
SIZE_READING = [*reading.DESIGN, *REPRODUCTION, *RATES_APART, *SIZE_DETAILS]
SIZE_FITTING = [*LIFE_CYCLE, *CURVES]
SIZE_STUDY: list[Parameter | str] = [
    reading.DESIGN_HEADING, *reading.DESIGN,
    replace(reading.GROUP, help=reading.GROUP.help.replace("first", "largest")),
    "The life cycle", *REPRODUCTION, *LIFE_CYCLE,
    "Rates that were measured apart", *RATES_APART,
    "The curves and the mesh",
    Parameter("size_scale", "str", "auto", "auto | log | linear", "Scale of size",
        "`log` analyses the logs of the sizes, `linear` the sizes as given, and `auto` whichever fits growth."),
]
SIZE_RISK: list[Parameter | str] = [
    "The risk",
    Parameter("initial", "int", 100, "1 or more", "Starting population",
        "The projection starts with this many individuals, at the stable sizes. Buried seeds are not counted."),
    common.THRESHOLD, common.YEARS,
]

WEATHER = [
    Parameter("climate", "str", "", "path", "Your table of weather",
        "Give a table with a row for each year, or for each site and year. It may be longer than the study. If you "
        "leave it empty, the drivers are looked for in your data."),
    Parameter("drivers", "list[str]", [], "", "Weather that acts on the rates",
        "Name its columns, as in `rain, rain lag 1`. With no lag, a row's year is that of the first census of an "
        "interval; with `lag -1`, that of the second. Allow five years of study for each driver."),
    Parameter("driver_changes", "list[str]", [], "", "A changed climate",
        "Give a change for any of the columns, as in `temperature + 2, rain * 0.8`. Together they make the scenario "
        "`changed`."),
    Parameter("future_climate", "str", "", "path", "A table of years to come",
        "It has the columns of your weather, and a row for each year that is to be projected. A column `scenario` may "
        "name several futures."),
    Parameter("record_years", "list[int]", [], "", "Years that stand for the observed climate",
        "Give the first and the last, as in `1991, 2020`, if the record has a trend. Empty uses all of it."),
    Parameter("future_start", "int", 0, "0 or more", "First year to project",
        "Give it if your table of years to come begins in the past. With 0, each future starts at its first row."),
]
DRIVER_RATES = Parameter("driver_rates", "list[str]", [], "", "Rates on which the weather acts",
    "Choose from `survival`, `growth`, `reproduction`, `offspring`, `establishment`, `recruit_size` and `dormancy`. "
    "Empty means all that your data show.")
ONLY_GROWTH = Parameter("only_growth", "str", "auto", "auto | yes | no", "Does the table show only growth?",
    "Choose `yes` if those that vanish or appear did not die or were not born, as with fish that were caught. The "
    "report then follows a cohort. `auto` says yes if there is no reproduction, and either no recruit or no death.")
CLIMATE_READING = [*WEATHER, reading.YEAR_COLUMN, *reading.DESIGN, *reading.TEXT_FORMAT]

COUNT_COLUMNS = [
    Parameter("count_column", "str", "", "", "Column of counts",
        "Give its heading if the table has several columns of numbers. If the years run across, name its row."),
    replace(reading.YEAR_COLUMN, help="Give its heading, if that is not `year`. Write `none` if there are no years."),
]
COUNTS_USED = [
    *reading.ANY_TABLE, reading.LEAVE_OUT, reading.KEEP_IF,
    Parameter("combine", "str", "refuse", "refuse | max | mean | sum", "Several counts in a year",
        "Take their `max` or `mean` if they are visits to one population, and their `sum` if they are its parts."),
    Parameter("observation_cv", "float", 0.0, "0 to 2", "Error of a count, as a share of it",
        "If you know that a count's standard error is 10% of it, give 0.1. With 0, the error is estimated."),
    Parameter("error_column", "str", "", "", "Column of standard errors",
        "If each count has its own, give the heading, if it is not `se`. Write `none` to ignore that column."),
]
COUNT_DETAILS = [
    Parameter("zeros", "str", "refuse", "refuse | leave_out", "Counts of zero",
        "The method takes logarithms, so it cannot use a 0. `leave_out` treats such a year as not counted."),
    reading.SHEETS, reading.CELLS, *reading.TEXT_FORMAT,
]
COUNT_READING = [*COUNT_COLUMNS, *COUNTS_USED, *COUNT_DETAILS]

NOTEBOOKS: dict[str, list[Parameter | str]] = {
    "08_your_matrices": [
        reading.MATRIX_DATA, reading.BIRTHS,
        Parameter("initial", "list[float]", [], "0 or more", "Starting population",
            "Give a total, or a count for each stage in the matrix's order, as in `200, 40, 15`. If you leave it "
            "empty, the start is a stable population with 100 breeders."),
        common.THRESHOLD, common.YEARS,
        reading.COLUMNS_HEADING, *reading.STAGE_COLUMNS,
        "The years, and what is known of the matrices", *reading.MATRICES_USED, common.PERSISTENCE,
        reading.DESIGN_HEADING, *reading.DESIGN, reading.GROUP,
        "The simulation", common.REPLICATES, common.RESAMPLES, common.SEED,
        reading.DETAILS_HEADING, *reading.MATRIX_DETAILS,
    ],
    "09_your_ipm": [
        reading.DATA, *SIZE_COLUMNS,
        *SIZE_STUDY, COVARIATE, *CURVES, *SIZE_RISK,
        "The simulation", replace(common.RESAMPLES, default=400), common.STEPS,
        replace(common.REPLICATES, default=400), common.SEED,
        reading.DETAILS_HEADING, *SIZE_DETAILS,
    ],
    "14_your_climate": [
        reading.DATA, *WEATHER[:2], DRIVER_RATES, *WEATHER[2:4],
        "Which years of the weather to use", *WEATHER[4:],
        "The columns of your data", *SIZE_COLUMNS,
        *SIZE_STUDY, *CURVES[:2], replace(common.NODES, constraint="10 to 400"), common.EVICTION, *SIZE_RISK,
        "A table with only growth", ONLY_GROWTH,
        Parameter("oldest_age", "int", 10, "1 to 200", "Oldest age of the cohort",
            "The cohort is followed for this many years. It starts at `recruit_size`, if you give that."),
        "The simulation",
        replace(common.RESAMPLES, default=400, label="Draws of the slopes",
            help="Intervals come from this many draws of the errors. More make their ends steadier, but no narrower."),
        common.STEPS, replace(common.REPLICATES, default=400), common.SEED,
        reading.DETAILS_HEADING, *SIZE_DETAILS,
    ],
    "11_your_counts": [
        reading.DATA, *COUNT_COLUMNS,
        replace(common.THRESHOLD,
            help="The population counts as lost once it falls to this count. With 0, it is a tenth of the last count."),
        replace(common.YEARS, constraint="1 to 200"),
        "Which counts to use, and their error", *COUNTS_USED,
        "The simulation", replace(common.REPLICATES, default=10_000),
        replace(common.RESAMPLES, default=1999, constraint="99 to 20000",
            help="The test of density dependence compares your counts with this many simulated series."),
        common.SEED,
        reading.DETAILS_HEADING, *COUNT_DETAILS,
    ],
}
