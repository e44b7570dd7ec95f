"""The machinery behind `demography.models`: it checks their input, and builds and solves their matrices quickly."""
