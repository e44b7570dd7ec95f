# One invented matrix, with invented ranges.
data: one_matrix.csv
births: first row
ranges: ranges.csv
sampling_ranges: doubt.csv
distribution: normal
correlation: 0.4
truncation: 1.5
autocorrelation: 0.3
offspring_range: flowering = 4
ceiling: 50
ceiling_stages: [small, large]
initial: 80
threshold: 60
interval: 2
years: 12
replicates: 200
sensitivity_replicates: 0
