"""From sheets and tables to matrices. Each layout gives `Block`s, which `assembly.py` names and checks."""
