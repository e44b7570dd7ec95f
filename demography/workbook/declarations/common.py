"""The parameters of projections and simulations that several notebooks share."""

from demography.workbook.parameters import Parameter

# fmt: off
YEARS = Parameter("years", "int", 50, "1 to 1000", "Years to project",
    "The risk is the chance that the population is lost at any time within this many years.")
THRESHOLD = Parameter("threshold", "float", 0.0, "0 or more", "Quasi-extinction threshold",
    "The population counts as lost once its total falls below this. For true extinction, give 1. With 0, it is a "
    "tenth of the starting total.")
HIGH_THRESHOLD = Parameter("high_threshold", "float", 0.0, "0 or more", "Recovery target",
    "The report gives the chance that the total reaches this number. With 0, there is no target.")
PERSISTENCE = Parameter("persistence", "float", 0.0, "0 to 0.95", "Chance that a year repeats the last",
    "It makes good and bad years come in runs, and equals their autocorrelation. With 0, years are independent.")
AUTOCORRELATION = Parameter("autocorrelation", "float", 0.0, "-0.99 to 0.99", "Correlation between successive years",
    "Above 0, good and bad years come in runs. With 0, each year is independent of the last.")
DEMOGRAPHIC_NOISE = Parameter("demographic_noise", "bool", True, "", "Include demographic stochasticity",
    "Each individual's fate and offspring are then left to chance, which matters most in a small population.")
SAMPLING_ERROR = Parameter("sampling_error", "bool", True, "", "Include sampling error",
    "Each replicate then has its own estimate of the rates, where the data show how uncertain those are.")
CATASTROPHE_CHANCE = Parameter("catastrophe_chance", "float", 0.0, "0 to 1", "Yearly chance of a catastrophe",
    "For example, 0.04 means one year in 25 on average. Its harm is set by `catastrophe_severity`.")
NODES = Parameter("nodes", "int", 100, "10 to 1000", "Nodes in the mesh",
    "The model is worked out at this many sizes. More are more exact, and slower.")
EVICTION = Parameter("eviction", "str", "renormalise", "renormalise | clamp | lose", "Treatment of eviction",
    "Individuals that would grow beyond the mesh's sizes can be shared among the sizes within it (`renormalise`), "
    "put at its nearest end (`clamp`), or counted as dead (`lose`).")
REPLICATES = Parameter("replicates", "int", 5000, "100 to 100000", "Replicates",
    "The population is simulated this many times. Four times as many halve the simulation's error.")
RESAMPLES = Parameter("resamples", "int", 2000, "100 to 100000", "Bootstrap resamples",
    "Confidence intervals come from this many resamples. More make their ends steadier, but no narrower.")
STEPS = Parameter("steps", "int", 5000, "1000 to 10000000", "Years simulated for the stochastic growth rate",
    "More years give a more precise λs, the long-run growth rate when years vary, and take longer.")
SEED = Parameter("seed", "int", 1, "0 or more", "Seed of the random numbers",
    "The same seed gives the same results. Try another to see how much they owe to the simulation's luck.")
