# The saiga of notebook 02, in four kinds of year with unequal chances. The start is invented.
data: saiga_matrices.csv
probabilities: [SnWn = 0.63, SnWd = 0.07, SdWn = 0.27, SdWd = 0.03]
initial: 5
threshold: 1
