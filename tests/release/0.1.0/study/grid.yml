data: counts.csv
years: 1e1
harvests: [1, 0.5]
runs:
  - {growth: 0.9, label: no}
  - {growth: 1.1}
