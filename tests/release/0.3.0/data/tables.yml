# Simulated plants by size, with three rates from tables of their own.
data: missed.csv
id_column: plot, tag
plot_column: plot
group_column: none
compute: offspring = 2 * fruits
ignore_columns: status
recruit_if: size < 6
recruits_missed: yes
survival_data: survival.csv
growth_data: growth.csv
offspring_data: offspring.csv
curves: linear
nodes: 20
years: 5
resamples: 100
steps: 1000
replicates: 100
