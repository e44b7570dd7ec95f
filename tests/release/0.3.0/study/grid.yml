harvest: [0, 0.2]
