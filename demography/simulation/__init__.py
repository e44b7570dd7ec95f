"""The machinery behind the core, which most readers can skip.

Each folder here serves the core folder of the same name, and may import whatever that folder may.
"""
