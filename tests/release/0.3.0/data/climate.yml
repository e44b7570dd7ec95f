# Simulated plants, in their own weather and in two other climates.
data: plants.csv
climate: weather.csv
drivers: [temperature, rain lag 1]
driver_rates: [survival, growth]
driver_changes: [temperature + 0.5, rain * 0.9]
future_climate: future.csv
record_years: [1992, 2020]
future_start: 2028
curves: linear
nodes: 20
initial: 40
threshold: 30
years: 5
resamples: 100
steps: 1000
replicates: 100
seed: 2
