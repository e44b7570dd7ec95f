"""The machinery behind `demography.environments`: it builds and multiplies many years' matrices at once."""
