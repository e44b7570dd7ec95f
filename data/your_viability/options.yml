# Invented options for the simulated plants. Each has a name and, indented below it, the parameters that it changes.
Weed around seedlings:
  changes: [survival of seedling * 1.15]

Fence out grazers:
  changes: [deaths of large * 0.8, deaths of flowering * 0.8]

Plant out for ten years:
  release: [small = 40]
  release_years: 10

Allow some digging:
  harvest: [flowering = 0.05]
