"""From a sheet to a `Table`, whose columns have roles and whose rows can be chosen by conditions."""
