"""The machinery behind `demography.analysis`: it simulates long-run growth in a varying environment."""
