"""The machinery behind `demography.viability`: it draws and runs the replicates of a projection."""
