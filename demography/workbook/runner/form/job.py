"""One run from the form, in a thread, through the same steps as `demography run`."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from demography.workbook.runner import storage
from demography.workbook.runner.index import check_index
from demography.workbook.runner.notebooks import Notebook
from demography.workbook.runner.pages import failed_checks
from demography.workbook.runner.runs import Finished, Run, carry_out, input_digests, input_paths, local, plan_runs
from demography.workbook.runner.study_file import FILL_IN, parameters_named

TIMEOUT = 24 * 3600  # the form has a button to stop with


class Job:
    """`texts` are the fields that had been changed when it began, so that a page that is opened again has them."""

    def __init__(self, notebook: Notebook, values: Mapping[str, Any], out: Path, texts: Mapping[str, str]) -> None:
        check_index(out)
        [self.run] = plan_runs([notebook], values, out)
        self.out, self.texts = out, dict(texts)
        self.share, self.error = 0.0, ""
        self.record: dict[str, Any] = {}  # of its report, once there is one
        self.stop = threading.Event()
        self.thread = threading.Thread(target=self._work, daemon=True)
        self.thread.start()

    def _backend(self, runs: Sequence[Run], stop: threading.Event, advance: Callable[[float], None]) -> Finished:
        return local(1, TIMEOUT)(runs, stop, self._advance)

    def _advance(self, share: float) -> None:
        self.share += share

    def _work(self) -> None:
        try:
            before = storage.read_record(self.run.folder)
            problem = carry_out([self.run], self._backend, self.out, self.stop).get(self.run, "It did not start.")
            after = storage.read_record(self.run.folder)
            # The form points to its fields, in place of the advice for study files and for Python.
            self.error = re.sub(r" \(in Python, [^)]*\)", "", problem.partition(FILL_IN)[0]).strip()
            self.record = after if not problem or after != before else {}  # a ledger's mismatch still has a report
        except Exception as error:  # otherwise the page would wait for ever
            self.error = str(error) or type(error).__name__

    @property
    def is_replaced(self) -> bool:
        """Whether its report has since given way to another run's."""
        return bool(self.record) and storage.read_record(self.run.folder) != self.record

    def what_changed(self, notebook: Notebook, texts: Mapping[str, str]) -> str:
        """Why it is no longer the run that the form describes; empty if it is."""
        if notebook.digest != self.run.notebook.digest:
            return "The notebook"
        if texts != self.texts:
            return "The form"
        return "" if input_digests(input_paths(notebook, self.run.values)) == self.run.inputs else "A file"

    @property
    def fields_to_check(self) -> list[str]:
        """The parameters that a refusal or a failed check says to set."""
        messages = [self.error, *(check["message"] for check in failed_checks(self.record))]
        named = [name for text in messages for name in parameters_named(text, self.run.notebook)]
        subject = re.findall(r"^\w+", self.error)  # as in "harvest is 2, which..."
        return [name for name in dict.fromkeys(subject + named) if name in self.run.notebook.parameters]
