"""The parameters that say how to read a user's file. Notebooks 08 and 10 have them all, and 09 and 11 have some."""

from dataclasses import replace

from demography.workbook.parameters import Parameter

# fmt: off
DATA = Parameter("data", "str", "", "path", "Your data",
    "Give a CSV, text, spreadsheet or R file. Leave it empty to run the simulated example.")
MATRIX_DATA = replace(DATA, help=f"{DATA.help} A folder of such files, such as one for each year, will do too.")
BIRTHS = Parameter("births", "list[str]", [], "", "Which entries of the matrix are births",
    "A matrix does not show which entries are births and which are survival, and R0, lifespans and the risk depend on "
    "it. Name each such entry, as in `adult to seed, adult to seedling`. A stage alone, such as `seed`, means every "
    "entry into it from other stages. You can also write `first row` or `none`. If you leave it empty and the file "
    "does not keep births apart, the report guesses, and lists its guess.")
YEAR_COLUMN = Parameter("year_column", "str", "", "", "Column of years",
    "Give its heading, if that is not `year`. Where a row holds two censuses, it is the year of the first.")
OFFSPRING_COLUMN = Parameter("offspring_column", "str", "", "", "Column of offspring",
    "Give the heading of each individual's count of young, seeds or flowers, such as `fruits`.")
LEAVE_OUT = Parameter("leave_out", "list[str]", [], "", "Years to leave out",
    "Name them as your data do, as in `2019, 2021`.")
KEEP_IF = Parameter("keep_if", "list[str]", [], "", "Rows to use",
    "Only rows that meet all of these conditions are used, as in `site = Fen, year >= 1990`. Empty uses every row.")
ANY_TABLE = [
    Parameter("compute", "list[str]", [], "", "New columns to work out",
        "Write each as `NAME = FORMULA`, as in `size = pi * height * (width / 2)^2`. A formula has `+ - * / ^`, `exp`, "
        "`log`, `log10`, `sqrt`, `min` and `max`. Put a heading that has spaces or signs between backticks."),
    Parameter("ignore_columns", "list[str]", [], "", "Columns that are beside the point",
        "A check fails if a column that was not used seems to bear on the answer. Name any that you know does not, "
        "or write `all`."),
]
GROUP = Parameter("group", "str", "", "", "Group to show in detail",
    "Name one site or treatment, such as `Fen`. If you leave it empty, the first is shown.")
SHEETS = Parameter("sheets", "list[str]", [], "", "Sheets to read",
    "Name the sheets of a workbook, or the objects in an R file, that hold your data. Empty reads them all.")
CELLS = Parameter("cells", "str", "", "", "Cells to read",
    "If a sheet holds other things too, give the range that has your data, such as `A3:F8`.")

COLUMNS_HEADING = "The columns of a table. Leave a name empty if its heading is a usual one; `none` ignores a column"
STAGE_COLUMNS = [
    Parameter("stage_column", "str", "", "", "Column of stages",
        "Give its heading, if not `stage` or `from`. For a column in each year, write it as in `stage{year}`."),
    Parameter("fate_column", "str", "", "", "Column of fates",
        "Give the heading of the stage at the next census, if it is not `fate` or `to`."),
    YEAR_COLUMN, OFFSPRING_COLUMN,
    Parameter("value_column", "str", "", "", "Column of rates",
        "If your table has a row for each entry of a matrix, give the heading of the entries, if it is not `value`."),
]
MATRICES_USED = [
    Parameter("estimates", "str", "", "path", "Table of named rates",
        "If the cells of your data are formulas, such as `sj * f1`, give a file with the columns `name` and `value`. "
        "It may also have `se` (the standard error), `sd` (the standard deviation between years) and `kind` (`chance` "
        "or `amount`)."),
    Parameter("draws", "str", "", "path", "Table of draws of the named rates",
        "In place of standard errors, give a file with a column for each rate and a row for each joint draw, as from a "
        "posterior."),
    LEAVE_OUT,
    Parameter("probabilities", "list[str]", [], "by name", "Chance of each kind of year",
        "Give one for each matrix, as in `dry = 0.3, wet = 0.7`. If you leave it empty, all are equally likely."),
    Parameter("sample_sizes", "list[str]", [], "by name", "Individuals behind each matrix",
        "If your data are matrices, say how many individuals were followed in each stage to make one of them, as in "
        "`seedling = 80, adult = 120`. The report can then allow for sampling error."),
    Parameter("population", "str", "", "", "Population in COMPADRE or COMADRE",
        "If your data are one of those databases, give words from a population's name, or one of its row numbers."),
]

DESIGN_HEADING = "How the study was kept. A condition is like `site = Fen|Scree` (either site) or `size is blank`"
DESIGN = [
    Parameter("id_column", "list[str]", [], "", "Columns that identify an individual",
        "If each individual has a row at each census, give the headings that together name it, as in `plot, tag`."),
    Parameter("plot_column", "list[str]", [], "", "Columns that identify a plot",
        "Give these if some plots were not visited in some years, so that their individuals are not counted as dead."),
    *ANY_TABLE, KEEP_IF,
    Parameter("recruit_if", "list[str]", [], "", "Which newcomers were born",
        "A newcomer is a recruit only if it meets all of these conditions when first seen, as in `seedling = 1`. The "
        "others are taken to have been overlooked until then. Write `all` if you know that every newcomer was born."),
    Parameter("recruits_missed", "str", "auto", "auto | yes | no", "Are the young missed too?",
        "Where some individuals go unseen at a census, choose `yes` if the young and the first census are missed as "
        "often as the rest, and `no` if they were counted in full. `auto` goes by the data."),
    Parameter("dormant_if", "list[str]", [], "", "Which individuals are dormant",
        "An individual is alive but dormant if its row meets any of these conditions, as in `state = dormant`."),
    Parameter("dead_if", "list[str]", [], "", "Which individuals are dead",
        "An individual is dead if its row meets any of these conditions, as in `state = gone, size is blank`."),
    Parameter("contradictions", "str", "refuse", "refuse | drop", "Rows that contradict each other",
        "One example is an individual that is listed twice in a census. `refuse` stops and names the rows, so that "
        "you can correct them. `drop` leaves them out, and lists them."),
    Parameter("interval", "float", 1.0, "0.01 to 100", "Years between censuses",
        "Give 0.5 for two censuses a year. Growth rates, lifespans and risks are still reported in years."),
    Parameter("group_column", "list[str]", [], "", "Columns of sites or treatments to compare",
        "Each group is analysed as a population of its own. Write `none` to pool them all on purpose."),
]

DETAILS_HEADING = "Needed only where a message asks for them"
TEXT_FORMAT = [
    Parameter("decimal", "str", "auto", "auto | point | comma", "Decimal mark",
        "Choose one if a number such as 1,234 could be read in two ways."),
    Parameter("encoding", "str", "", "", "Encoding of a text file",
        "If letters come out wrong, give the encoding in which the file was saved, such as `cp1250`."),
]
BLANK_REPRODUCTION = Parameter("blank_reproduction", "str", "auto", "auto | zero | unknown",
    "Meaning of blank reproduction",
    "A blank can mean none (`zero`) or not counted (`unknown`). `auto` takes `zero` if the column has no zeros.")
MATRIX_DETAILS = [
    SHEETS, CELLS,
    Parameter("layout", "str", "auto",
        "auto | matrix | matrix_per_row | long_table | records | life_table | vital_rates", "What the file holds",
        "A `long_table` has a row for each entry of a matrix, `records` have rows for individuals, and `vital_rates` "
        "have a row for each stage. `auto` goes by the file's headings."),
    Parameter("timing", "str", "unknown", "unknown | prebreeding | postbreeding", "Timing of the census",
        "Choose `prebreeding` if the census is just before the births, or `postbreeding` if it is just after them."),
    Parameter("empty_stages", "str", "unknown", "unknown | died | unobserved", "Meaning of a column of zeros",
        "Either all in that stage `died` that year, or the stage was `unobserved` and takes its mean of other years."),
    Parameter("orientation", "str", "auto", "auto | columns_from | rows_from", "Direction of the matrix",
        "Usually each column is the stage that individuals come from. If in yours each row is, choose `rows_from`."),
    Parameter("large_rates", "bool", False, "", "Accept rates that look like percentages",
        "Growth or stasis above 1 is refused as a likely mistake. Turn this on if such entries are right."),
    BLANK_REPRODUCTION,
    Parameter("recruit_stage", "str", "", "", "Stage that offspring enter",
        "Name it, as in `seedling`. If you leave it empty, it is found from the newcomers in the records."),
    Parameter("recruits_per_offspring", "float", 0.0, "0 or more", "Recruits for each fruit, egg or birth",
        "For example, 0.1 means one recruit at the next census for ten fruits. With 0, it comes from the records."),
    Parameter("recruitment", "str", "pooled", "pooled | yearly", "Recruitment in different years",
        "`pooled` estimates one number of recruits for each fruit or egg. `yearly` gives each year its own."),
    Parameter("recruits", "list[str]", [], "by name", "Recruits counted apart from the records",
        "Give their total, or a number for each year, as in `2021 = 40, 2022 = 25`. They are shared among the parents "
        "by `offspring_column`, `breeders` or `relative_fertility`."),
    Parameter("breeders", "list[str]", [], "by name", "Breeders in each stage",
        "If the records do not show which individuals bred, say how many did in each stage, as in `large = 24`."),
    Parameter("relative_fertility", "list[str]", [], "by name", "Relative fertility of the stages",
        "If breeders were not counted either, say how the stages compare, as in `small = 1, large = 3`."),
    Parameter("sampling", "str", "random", "random | quotas", "How individuals were chosen",
        "Choose `quotas` if you followed a set number in each stage, and not a random sample of the population."),
    Parameter("dead", "str", "", "", "Fate that marks a death",
        "Give the word that your table uses, if it is not `dead`. Write `blank` if an empty cell means a death."),
    *TEXT_FORMAT,
]
MATRIX_READING = [*STAGE_COLUMNS, *MATRICES_USED, *DESIGN, *MATRIX_DETAILS]
