# Invented plants, by size.
data: censuses.csv
id_column: [plot, tag]
plot_column: plot
recruit_if: size < 6
dormant_if: status = resting
group_column: site
group: Scree
curves: linear
fatal_flowering: no
seed_bank: [0.3, 0.5, 0.2]
nodes: 30
initial: 40
threshold: 25
years: 8
resamples: 100
steps: 1000
replicates: 100
