# Invented options for the linked sites. A table that an option names replaces the study's.
Plant a corridor to the park:
  dispersal: linked_corridor.csv

Move ten birds to the park:
  sites: linked_translocation.csv

Lose the copse:
  dispersal: linked_without_copse.csv
