"""Rewrite figures/ from the default run in reports/."""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

shutil.rmtree(ROOT / "figures", ignore_errors=True)
for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
    shutil.copytree(ROOT / "reports" / notebook.stem / "figures", ROOT / "figures" / notebook.stem)
