# Invented rates, with their doubt as draws and as a standard error.
data: formulas.csv
estimates: variation.csv
draws: draws.csv
births: first row
initial: [10, 10]
threshold: 8
years: 10
replicates: 200
resamples: 200
