# Simulated plants by stage, with some sightings and counts of fruits left out.
data: missed.csv
id_column: plot, tag
plot_column: plot
group_column: none
compute: [stage = status, offspring = fruits / 10]
ignore_columns: size
recruit_if: status = small
recruits_missed: yes
blank_reproduction: zero
years: 8
replicates: 100
resamples: 100
