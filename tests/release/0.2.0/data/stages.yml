# Invented plants, by stage.
data: censuses.csv
id_column: plot, tag
plot_column: plot
stage_column: status
offspring_column: fruits
recruit_if: status = small
group_column: site
group: Scree
keep_if: tag != 7
contradictions: drop
recruitment: yearly
probabilities: [2001 = 0.4, 2002 = 0.3, 2003 = 0.2, 2004 = 0.1]
sampling: quotas
years: 10
replicates: 200
resamples: 100
