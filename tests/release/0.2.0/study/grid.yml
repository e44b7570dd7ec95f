growth: [0.9, 1.1]
years: 4
