# Invented options.
Fence:
  changes: [deaths of large * 0.5, deaths of flowering * 0.5]
Plant out:
  release: [small = 12]
