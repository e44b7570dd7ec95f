"""The parameters of notebook 10, a viability analysis of a user's own population."""

from dataclasses import replace

from demography.workbook.declarations import common, reading
from demography.workbook.parameters import Parameter

# fmt: off
PARAMETERS: list[Parameter | str] = [
    reading.MATRIX_DATA, reading.BIRTHS,
    Parameter("initial", "list[str]", [], "by name", "Starting population",
        "Give a total, or counts by stage, as in `seedling = 40, adult = 15`. If you leave it empty, the start is a "
        "stable population with 100 breeders."),
    common.THRESHOLD, common.YEARS,
    Parameter("scenarios", "str", "", "path", "Management options to compare",
        "Give a table with a row for each option: its `name`, and a column for each parameter that it changes. A cell "
        "of `changes` is like `deaths of adult * 0.8; births * 1.2`, and one of `release` like `seedling = 50`. A YAML "
        "file will do too."),

    "More on the question", common.HIGH_THRESHOLD,
    Parameter("not_counted", "list[str]", [], "", "Stages that are not counted",
        "These stages, such as `seed`, stay in the model but are left out of every total and threshold."),
    Parameter("acceptable_risk", "float", 0.05, "0.001 to 0.5", "Acceptable risk",
        "The report finds the smallest starting population whose risk is at most this. For 5%, give 0.05."),
    "The years, and what is known of the matrices", *reading.MATRICES_USED,
    reading.COLUMNS_HEADING, *reading.STAGE_COLUMNS,

    "Management. A rate is named like `births`, `survival of adult` or `seed to seedling`",
    Parameter("changes", "list[str]", [], "", "Changes to the rates",
        "Each multiplies a rate from the first year on, as in `births * 1.2, deaths of adult * 0.5`."),
    Parameter("harvest", "list[str]", [], "by name", "Share harvested",
        "This share is removed at the end of each step, which is a year unless you set `interval`. Give one for all "
        "stages, or name them, as in `adult = 0.1`."),
    Parameter("harvest_season", "str", "", "", "Season of the harvest",
        "If you set `seasons`, name the one after which the harvest is taken. Empty means the last."),
    Parameter("release", "list[str]", [], "by name", "Individuals released",
        "These are added in each step, which is a year unless you set `interval`, as in `seedling = 50`. They come "
        "after the harvest and before the census."),
    Parameter("release_years", "int", 0, "0 to 1000", "Years of releases",
        "Releases stop after this many years. With 0, they never stop."),

    "Linked sites",
    Parameter("dispersal", "str", "", "path", "Table of movement between sites",
        "This joins the groups into one population. Give a file with the sites' names across and down. Each row has "
        "the chances of moving from that site in one step. If the diagonal is blank, the rest stay; if a full row sums "
        "to under 1, the rest die."),
    Parameter("dispersing_stages", "list[str]", [], "", "Stages that move",
        "Name them as they are after the year's survival and births, as in `juvenile`. Empty means all of them."),
    Parameter("sites", "str", "", "path", "Table of what differs among the sites",
        "Give a file with a row for each site, and a column for each parameter that differs among them, such as "
        "`initial` or `ceiling`. Any other parameter holds at each site."),
    Parameter("site_correlation", "str", "auto", "", "Correlation of the years between sites",
        "Give a number from 0 to 1. With 1, a bad year is bad everywhere. With `auto`, sites that were studied in the "
        "same years meet the same year."),

    "Environmental stochasticity. These say how years differ",
    Parameter("variation", "str", "auto", "auto | matrices | ranges | covariances | none", "What varies between years",
        "Each year can be one of your `matrices`, or have its rates drawn from `ranges` or `covariances`. `auto` takes "
        "those two if you give them, and otherwise the matrices."),
    Parameter("sequence", "list[str]", [], "", "Fixed order of years",
        "Name matrices to repeat in this order, such as a fire cycle: `burnt, recovering, mature, mature`."),
    Parameter("year_transitions", "str", "", "path", "Table of which year follows which",
        "Give a file with the matrices' names across and down. Each row has the chances of what follows that year."),
    Parameter("ranges", "str", "", "path", "Table of yearly ranges",
        "Give a file with a matrix in which each entry is that rate's highest yearly value minus its lowest."),
    Parameter("covariances", "str", "", "path", "Table of covariances",
        "Give a file with the rates' covariances across years, and the names of the rates across and down."),
    Parameter("distribution", "str", "auto", "auto | uniform | normal", "Distribution of the yearly rates",
        "`auto` is uniform for `ranges`, and normal for `covariances`."),
    Parameter("correlation", "float", 0.8, "-1 to 1", "Correlation between rates",
        "With `ranges`, any two rates have this correlation within a year. Near 1, a bad year is bad for them all."),
    Parameter("truncation", "float", 1.96, "1 to 6", "Standard deviations in half a range",
        "With `ranges` and a normal distribution, each range ends this many standard deviations from the mean."),
    common.AUTOCORRELATION, common.PERSISTENCE,
    Parameter("fixed_sequence", "bool", False, "", "Give every replicate the same years",
        "One random run of years is then used throughout, so the risk holds for that run alone."),
    Parameter("remove_sampling_variance", "bool", False, "", "Remove sampling variance",
        "Small samples make years look more different than they were. This draws each towards the pooled matrix."),
    Parameter("seasons", "list[str]", [], "", "Seasons",
        "If your matrices are for seasons and not whole years, name those in order, as in `summer, winter`."),
    replace(common.CATASTROPHE_CHANCE,
        help=f"{common.CATASTROPHE_CHANCE.help} If you set `interval`, give the chance in one step."),
    Parameter("catastrophe_severity", "list[str]", [], "by name", "Share lost in a catastrophe",
        "Give one share for all stages, or name them, as in `seedling = 0.9, adult = 0.3`."),
    Parameter("catastrophe_rates", "list[str]", [], "", "Rates that a catastrophe strikes",
        "Name them, as in `births` or `survival of adult`. Empty means all of them."),

    "Demographic stochasticity and sampling error", common.DEMOGRAPHIC_NOISE,
    Parameter("demographic_rates", "list[str]", [], "", "Rates with demographic stochasticity",
        "Name those that are left to each individual's luck, as in `survival`. Empty means all of them."),
    Parameter("offspring_numbers", "list[str]", [], "", "Chances of each number of offspring",
        "Offspring are Poisson unless you give the chances of 0, 1, 2 and so on, as in `adult = 0.2 0.5 0.3`. This "
        "sets their spread, while their mean stays that of your data."),
    Parameter("offspring_range", "list[str]", [], "by name", "Range of the number of offspring",
        "This makes offspring uniform and not Poisson. Give the most minus the fewest, as in `adult = 4`."),
    common.SAMPLING_ERROR,
    Parameter("sampling_ranges", "str", "", "path", "Table of sampling errors",
        "In place of `sample_sizes`, give a file with a matrix of each entry's upper limit minus its lower limit."),

    "Density dependence",
    Parameter("density_form", "str", "none", "none | ceiling | ricker | beverton_holt", "Form of density dependence",
        "With N individuals, rates are multiplied by min(1, c / N) for `ceiling`, exp(−c N) for `ricker`, or "
        "1 / (1 + c N) for `beverton_holt`. Set its strength with `capacity` or `density_coefficient`."),
    Parameter("capacity", "float", 0.0, "0 or more", "Carrying capacity",
        "Density dependence stops the population's growth at this number. It needs a `density_form`."),
    Parameter("density_coefficient", "float", 0.0, "0 or more", "Coefficient of density dependence",
        "This is the c in `density_form`. Give it in place of `capacity`, as for a population that is declining."),
    Parameter("density_rates", "list[str]", [], "", "Rates that fall with density",
        "Name them, as in `survival of seedling`, or leave it empty for all. To make a rate answer to stages of its "
        "own, write it as in `births by small|large`."),
    Parameter("density_stages", "list[str]", [], "", "Stages that make up the density",
        "Name the stages whose numbers lower the rates, such as `adult`. Empty means all that are counted."),
    Parameter("ceiling", "float", 0.0, "0 or more", "Ceiling on numbers",
        "Before each step, individuals beyond this number are removed. With 0, there is no ceiling."),
    Parameter("ceiling_stages", "list[str]", [], "", "Stages removed at the ceiling",
        "Name the stages from which the excess is taken. Empty means all that count towards the ceiling."),
    Parameter("ceiling_counts", "list[str]", [], "", "Stages that count towards the ceiling",
        "If you leave it empty, they are the `ceiling_stages`, or else all the stages that are counted."),

    "The simulation", common.REPLICATES,
    Parameter("sensitivity_replicates", "int", 2000, "0 to 100000", "Replicates for the sensitivity of the risk",
        "At most this many are simulated for each value that is cut. With 0, that section is left out."),
    Parameter("sensitivity_cut", "float", 0.05, "0.001 to 0.5", "Cut for the sensitivity of the risk",
        "Each value in turn is lowered by this share, to see how far the risk moves. For 5%, give 0.05."),
    common.RESAMPLES, common.SEED,

    "Where a table is on a sheet",
    *(Parameter(f"{table}_sheet", "str", "", "", f"Sheet of {table.replace('_', ' ')}",
        f"Name the sheet that holds this table, in the file given as `{table}` or, if there is none, in your data.")
        for table in ("year_transitions", "ranges", "covariances", "sampling_ranges")),
    reading.DESIGN_HEADING, *reading.DESIGN, reading.GROUP,
    reading.DETAILS_HEADING, *reading.MATRIX_DETAILS,
]
