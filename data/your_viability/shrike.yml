# The woodchat shrike of Schaub & Kéry (2022) Integrated Population Models, chapter 3: females, just before breeding.
# For the book's case with yearly variation too, set estimates to shrike_variation.csv and years to 200.
data: shrike_matrix.csv
estimates: shrike_estimates.csv
births: first row
initial: [10, 10]
threshold: 1
resamples: 20000
