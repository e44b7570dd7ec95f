"""Tables and matrices from files."""
