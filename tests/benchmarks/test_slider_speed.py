import json
from pathlib import Path

import pytest
from nbclient import NotebookClient
from nbformat import read, v4

pytestmark = pytest.mark.benchmark

# Runs in the notebook's own kernel, after the cell that shows the sliders.
MOVE_EACH = """
def _redraw_times(explorer):
    import statistics, time
    medians = []
    for control in explorer.controls.values():
        start_value, times = control.value, []
        options = getattr(control, "options", None) or [control.min, control.max]
        for value in [*options] * 3:
            if value != control.value:
                start = time.perf_counter()
                control.value = value
                times.append((value, time.perf_counter() - start))
                assert "<img" in explorer.picture.value, explorer.picture.value
        control.value = start_value
        medians += [statistics.median(taken for at, taken in times if at == value) for value in options]
    return medians
print(_redraw_times(_))
"""


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb")), ids=lambda path: path.stem
)
def test_sliders_redraw(path, figure):
    notebook, probes = read(path, 4), []
    for index, cell in reversed(list(enumerate(notebook.cells))):
        if "sliders" in cell.metadata.get("tags", []) and "explore(" in cell.source:
            probes.append(v4.new_code_cell(MOVE_EACH))
            notebook.cells.insert(index + 1, probes[-1])
    notebook.cells = notebook.cells[: notebook.cells.index(probes[0]) + 1]
    NotebookClient(notebook, timeout=300, store_widget_state=False).execute()
    times = [taken for probe in probes for taken in json.loads(probe.outputs[-1].text)]
    assert times
    figure(f"Slowest slider in {path.stem}", max(times), " s", at_most=0.3)
