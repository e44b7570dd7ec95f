# An invented study.
data: herd.csv
years: 4
