# Invented management of the simulated plants.
data: records.csv
scenarios: options.yml
initial: [seedling = 30, small = 20, large = 10, flowering = 8]
not_counted: seedling
threshold: 25
high_threshold: 60
acceptable_risk: 0.2
years: 10
changes: births * 1.1
harvest: flowering = 0.1
release: small = 2
release_years: 4
remove_sampling_variance: yes
catastrophe_chance: 0.1
catastrophe_severity: 0.3
density_form: beverton_holt
density_coefficient: 0.001
replicates: 200
sensitivity_replicates: 100
sensitivity_cut: 0.2
resamples: 100
seed: 2
