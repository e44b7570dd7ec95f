# The same plants, of which only the growth is used.
data: plants.csv
climate: weather.csv
drivers: rain
driver_changes: rain * 0.8
only_growth: yes
oldest_age: 3
recruit_size: [1.4, 0.3]
curves: linear
nodes: 20
resamples: 100
