"""Long-run analyses, each written once for matrices and IPMs."""
