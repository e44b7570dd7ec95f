# The barnacle of notebook 03, with all three sources of chance. The start is invented.
data: barnacle_matrix.csv
births: first row
ranges: barnacle_ranges.csv
sample_sizes: [203, 127, 105, 66]
sampling: quotas
timing: postbreeding
initial: [8, 4, 3, 5]
threshold: 1
high_threshold: 200
replicates: 10000
