"""One run from the form, in a thread, through the same steps as `demography run`."""

import threading
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from demography.workbook.runner import storage
from demography.workbook.runner.execution import INTERRUPTED
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.runs import STEPS, carry_out, input_digests, input_paths, locally, plan_runs

TIMEOUT = 24 * 3600  # the form has a button to stop with


class Job:
    """A run that the form started. It keeps the `texts` of the changed fields, for a page that is opened again."""

    def __init__(
        self,
        notebook: Notebook,
        values: Mapping[str, Any],
        out: Path,
        texts: Mapping[str, str],
        figures: Sequence[str] = (),
    ) -> None:
        [self.run] = plan_runs([notebook], values, out, figures=figures)
        self.out, self.texts = out, dict(texts)
        self.share, self.error = 0.0, ""
        self.fields_to_check: list[str] = []  # the parameters that would settle its refusal
        self.record: dict[str, Any] = {}  # of its report, once there is one
        self.stop = threading.Event()
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def _advance(self, steps: int) -> None:
        self.share += steps / STEPS

    def _work(self) -> None:
        try:
            before = storage.read_record(self.run.folder)
            problems = carry_out([self.run], partial(locally, 1, TIMEOUT), self.out, self.stop, self._advance)
            problem, after = problems.get(self.run, INTERRUPTED), storage.read_record(self.run.folder)
            self.error = str(problem or "")
            self.record = after if not problem or after != before else {}  # a ledger's mismatch still has a report
            named = problem.parameters if problem else ()
            self.fields_to_check = [name for name in named if name in self.run.notebook.parameters]
        except Exception as error:  # otherwise the page would wait for ever
            self.error = str(error) or type(error).__name__

    @property
    def is_kept(self) -> bool:
        """Whether it made a report, which has not since given way to another run's."""
        return bool(self.record) and storage.read_record(self.run.folder) == self.record

    def what_changed(self, notebook: Notebook, texts: Mapping[str, str]) -> str:
        """What has changed since the run began: the notebook, the form or a file. It is empty if nothing has."""
        if notebook.digest != self.run.notebook.digest:
            return "The notebook"
        if texts != self.texts:
            return "The form"
        return "" if input_digests(input_paths(notebook, self.run.values)) == self.run.inputs else "A file"
