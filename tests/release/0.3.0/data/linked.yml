# Two invented sites, between which the young move.
data: site_matrices.csv
compute: fecundity = chicks / 2
ignore_columns: effort
group_column: site
dispersal: dispersal.csv
dispersing_stages: young
sites: sites.csv
site_correlation: 0.5
scenarios: options.csv
threshold: 15
years: 10
replicates: 100
sensitivity_replicates: 0
