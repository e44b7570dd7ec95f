"""The questions that can be asked of a model. Each has a file, and is written once for matrices and IPMs."""
