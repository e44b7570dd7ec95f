# An invented bird at four invented sites, between which its young disperse. Nothing here is from a real study.
data: linked_matrices.csv
group_column: site
dispersal: linked_dispersal.csv
dispersing_stages: [juvenile]
sites: linked_sites.csv
ceiling_counts: [adult]
threshold: 20
years: 30
replicates: 1500
sensitivity_replicates: 500
scenarios: linked_options.yml
