# An invented study, with each way to write a value.
data: counts.csv  # beside this file
years: 1e1
harvests: 1, 0.5
label: 010
sites:
  - Fen, north
  - 'plot #3'
  - NA
limit: None
rounded: no
