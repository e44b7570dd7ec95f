"""The machinery behind the analyses of varying environments. Most readers can skip it."""
