"""JupyterLab and a report, in real headless Chromium."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest

from demography.io.bundled import bundled
from demography.processes import kill_family
from demography.workbook.runner.html_report import report_page
from demography.workbook.runner.notebooks import find_notebook

pytestmark = pytest.mark.browser
PATIENCE = 240


@pytest.fixture
def page():
    """A page whose requests beyond this machine are refused, and kept in `page.refused`."""
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert chromium, "Put Chromium on the PATH."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1300, "height": 900})
        page.set_default_timeout(1000 * PATIENCE)
        page.refused = []

        def refuse(route):
            page.refused.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:")), refuse)
        yield page
        browser.close()


@pytest.fixture
def lab(tmp_path):
    """`demography lab` on an empty folder, with settings of its own. Yields the server's description of itself."""
    settings = tmp_path / "settings" / "@jupyterlab" / "notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')  # draw cells out of view too
    folders = {
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
        "IPYTHONDIR": "ipython",
    }
    environment = os.environ | {name: str(tmp_path / folder) for name, folder in folders.items()}
    options = ["--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"]
    log = tmp_path / "lab.log"
    with log.open("wb") as file:
        command = [sys.executable, "-m", "demography", "lab", "mine", *options]
        server = subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=file, stderr=file)
    try:
        deadline = time.monotonic() + PATIENCE
        # The server may announce itself before it has written its description.
        while not any(each.read_bytes().rstrip().endswith(b"}") for each in tmp_path.glob("runtime/jpserver-*.json")):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        [description] = (tmp_path / "runtime").glob("jpserver-*.json")
        yield json.loads(description.read_text())
    finally:
        kill_family(server.pid)
        server.wait()


def test_from_a_spreadsheet_to_a_report_with_a_mistake_on_the_way(lab, page, tmp_path):
    mine, name, fate = tmp_path / "mine", "Łąka <b>&'1'.xlsx", "<i>a year on</i>"
    records = pd.read_csv(bundled("data", "your_matrices", "records.csv"), comment="#")
    records.rename(columns={"stage": "this spring", "fate": fate}).to_excel(tmp_path / name, index=False)
    (mine / "data" / "Łąka _b_&'1'.xlsx").write_text("the user's own")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))

    page.goto(f"{lab['url']}?token={lab['token']}")
    page.get_by_role("link", name="What do your matrices say").click()
    page.locator("[data-name=data] [type=file]").set_input_files(tmp_path / name)
    page.locator("#preview").get_by_role("cell", name=fate).wait_for()
    assert page.input_value("#field-data") == "data/Łąka _b_&'1'-2.xlsx"
    assert (mine / "data" / "Łąka _b_&'1'.xlsx").read_text() == "the user's own"

    page.fill("#field-years", "2,5")
    page.click("#run")
    page.locator("#refusal").get_by_text("years is '2,5'").wait_for()
    page.fill("#field-years", "25")
    page.click("#run")
    page.locator("#outcome [role=alert]").wait_for()
    assert page.input_value("#field-years") == "25"
    page.get_by_label("Choose stage_column").select_option("this spring")  # the refusal has unfolded it
    page.get_by_label("Choose fate_column").select_option(fate)
    page.locator("#command").get_by_text("fate_column").wait_for()

    page.click("#run")
    page.click("#stop")
    page.get_by_text("Stopped.").wait_for()
    page.click("#run")
    page.wait_for_function("() => document.querySelector('progress').value > 0")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Read the report").click()
    assert "within 25 years" in opened.value.locator(".answer").inner_text()
    opened.value.wait_for_load_state()
    assert opened.value.get_by_role("heading", name="What to cite").count() == 1

    page.press("#study", "Enter")
    page.get_by_text("Saved as study.yml").wait_for()
    command = shlex.split(page.inner_text("#command"))
    page.fill("#field-years", "3")
    page.fill("#field-threshold", "7")
    page.reload()
    assert page.input_value("#field-threshold") == "7"
    page.get_by_text("The form has changed since").wait_for()
    page.get_by_label("Load a study file").select_option("study.yml")
    page.get_by_text("Loaded study.yml").wait_for()
    assert [page.input_value(f"#field-{each}") for each in ("years", "threshold", "fate_column")] == ["25", "0.0", fate]

    subprocess.run([sys.executable, "-m", *command, "--out", "again"], cwd=mine, check=True)
    by_form, by_command = (
        json.loads((mine / out / "08_your_matrices" / "results.json").read_bytes()) for out in ("reports", "again")
    )
    assert by_form == by_command
    assert (errors, page.refused) == ([], [])


def test_the_form_is_behind_the_login_and_the_start_page_tells_of_an_old_copy(lab, page, tmp_path):
    address = f"{lab['url']}demography"
    assert "/login" in page.goto(address).url
    assert page.request.post(f"{address}/form/run?notebook=08_your_matrices", form={"fields": "{}"}).status == 403
    copy = tmp_path / "mine" / "02_saiga_birth_distributions.ipynb"
    notebook = nbformat.read(copy, 4)
    del notebook.metadata["demography"], notebook.cells[-1]
    nbformat.write(notebook, copy)
    page.goto(f"{address}?token={lab['token']}")
    assert "came with version 0.1.0" in page.locator(".card .notice").inner_text()
    page.set_viewport_size({"width": 400, "height": 900})
    page.locator(".card h3 a").last.click()
    assert "came with version 0.1.0" in page.locator("main > .notice").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_a_slider_changes_the_result_in_jupyterlab(lab, page):
    page.goto(f"{lab['url']}lab/tree/02_saiga_birth_distributions.ipynb?token={lab['token']}")
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('runmenu:run-all').then(() => null)")
    result = page.locator(".demography-explorer")
    result.get_by_text("Dry summers make up 30.0% of years").wait_for()
    picture = result.locator("img").get_attribute("src")
    page.locator(".demography-ledger").wait_for()
    assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0

    handle = page.locator(".noUi-handle").first
    handle.hover()
    track = page.locator(".noUi-base").first.bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.8 * track["width"], track["y"], steps=5)
    page.mouse.up()
    result.get_by_text("Dry summers make up 80.0% of years").wait_for()
    assert result.locator("img").get_attribute("src") != picture
    assert page.refused == []


def test_jupyterlab_folds_a_table_and_a_rerun_cell_replaces_its_answer_and_warns_again(lab, page, tmp_path):
    sources = [
        "from demography import findings\nfrom demography.workbook import Report\nreport, runs = Report(), 0",
        "findings.warn('test', 'Few rows.')\n"
        "report.table('long', {f'stage {n}': range(20) for n in range(30)}, 'Counts')",
        "findings.warn('test', 'Few rows.')\nruns += 1\nreport.answer('Run {}.', runs)",
        "report.finish()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "mine" / "own.ipynb")
    page.goto(f"{lab['url']}lab/tree/own.ipynb?token={lab['token']}")
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('runmenu:run-all').then(() => null)")
    recap = page.locator(".jp-OutputArea").last
    recap.get_by_text("Run 1.").wait_for()
    assert page.locator(".demography-note").count() == 1

    table = page.locator(".demography-fold table")
    assert not table.is_visible()
    page.get_by_text("Counts (20 rows)").click()
    assert table.is_visible()
    assert table.evaluate("table => [...table.rows[0].cells].every(cell => cell.scrollWidth <= cell.clientWidth)")

    page.evaluate("window.jupyterapp.shell.currentWidget.content.activeCellIndex = 2")
    page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-below').then(() => null)")
    recap.get_by_text("Run 2.").wait_for()
    assert "Run 1." not in recap.inner_text()
    assert page.locator(".demography-note").count() == 2


def test_a_report_reads_offline_on_a_desk_and_a_phone(page, tmp_path):
    notebook = find_notebook("saiga")
    results = {"parameters": {"seed": 1}, "versions": {}, "inputs": {"a.csv": "f" * 64}, "ledger": []}
    report = tmp_path / "report.html"
    report.write_bytes(report_page(notebook, {}, nbformat.read(notebook.path, 4), results))
    complaints = []
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(report.as_uri())
    assert page.locator("math[display=block]").first.bounding_box()["height"] > 10
    assert page.evaluate(
        "document.images.length && [...document.images].every(image => image.naturalWidth && image.alt)"
    )
    code = page.locator(".code pre").first
    assert not code.is_visible()
    page.locator(".code summary").first.click()
    assert code.is_visible()
    for width in (1300, 400):
        page.set_viewport_size({"width": width, "height": 900})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert (page.refused, complaints) == ([], [])
