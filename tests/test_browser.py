"""The form, JupyterLab and a report, in real headless Chromium."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import zipfile

import nbformat
import openpyxl
import pytest

import demography as dm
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
        clipboard = ["clipboard-read", "clipboard-write"]
        page = browser.new_context(viewport={"width": 1366, "height": 768}, permissions=clipboard).new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.refused, page.errors = [], []
        page.on("pageerror", lambda error: page.errors.append(error) if "/demography" in page.url else None)

        def refuse(route):
            page.refused.append(route.request.url)
            route.abort()

        page.context.route(lambda url: not url.startswith(("http://127.0.0.1:", "file:")), refuse)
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


def open_form(lab, page, name):
    page.goto(f"{lab['url']}demography/form?notebook={name}&token={lab['token']}")


def run(page):
    """Press Run, and wait for the report that this run makes."""
    with page.expect_response(lambda response: "/form/run" in response.url):
        page.click("#run")
    page.locator("#stop").wait_for()
    page.get_by_role("link", name="Read the report").or_(page.locator("#outcome [role=alert]")).wait_for()


def paste(page, cell, text):
    page.evaluate("text => navigator.clipboard.writeText(text)", text)
    page.get_by_label(cell, exact=True).click()
    page.keyboard.press("ControlOrMeta+V")


def results(folder):
    return json.loads((folder / "results.json").read_bytes())


def test_the_tutorial_from_a_spreadsheet_to_ranked_options_a_download_and_sliders(lab, page, tmp_path):
    mine, name, fate = tmp_path / "mine", "Łąka <b>&'1'.xlsx", "<i>a year on</i>"
    book = openpyxl.load_workbook(bundled("data", "your_matrices", "field_sheet.xlsx"))
    book.active["C3"] = fate
    book.save(tmp_path / name)
    (mine / "data" / "Łąka _b_&'1'.xlsx").write_text("the user's own")

    page.goto(f"{lab['url']}?token={lab['token']}")
    page.get_by_role("link", name="What do your matrices say").click()
    page.locator("[data-name=data] [type=file]").set_input_files(tmp_path / name)
    page.get_by_text("This file cannot be read yet").wait_for()
    assert page.input_value("#field-data") == "data/Łąka _b_&'1'-2.xlsx"
    assert (mine / "data" / "Łąka _b_&'1'.xlsx").read_text() == "the user's own"
    roles = {"Spring of": "year", "This spring": "stage", fate: "fate", "New plants": "offspring"}
    for heading, role in roles.items():
        page.get_by_label(f"What {heading} holds").select_option(role)
    page.locator("#preview").get_by_role("link", name="Recruits for each fruit").first.click()
    assert page.locator("#field-births").is_hidden()  # records keep their births apart
    page.keyboard.type("1")
    for stage, number in {"seedling": "100", "small": "60", "large": "25", "flowering": "15"}.items():
        page.locator("[data-name=initial]").get_by_label(stage, exact=True).fill(number)
    page.locator("#preview .failed-check").wait_for(state="detached")
    assert "6 matrices" in page.inner_text("#understood")

    page.fill("#field-years", "2,5")
    page.click("#run")
    page.locator("#refusal").get_by_text("years is '2,5'").wait_for()
    page.fill("#field-years", "25")
    page.locator("summary", has_text="The simulation").click()
    assert page.locator("#refusal").is_hidden()
    for field in ("replicates", "resamples"):
        page.fill(f"#field-{field}", "200")
    page.fill("#out", "heath")
    run(page)
    first = results(mine / "heath" / "08_your_matrices")["results"]
    template = dm.read_study(bundled("data", "your_matrices", "records.csv"))
    assert (first["growth_rate"], first["initial_total"]) == (pytest.approx(template.model.growth_rate), 200)

    page.get_by_role("link", name="Next: What would management do").click()
    page.locator("[data-name=scenarios]").get_by_role("button", name="Type or paste").click()
    options = "name\tchanges\tharvest\r\nDig\t\tflowering = 0.2\r\nFence\tdeaths of large * 0.3\t\r\n"
    paste(page, "Row 1, column 1", options)
    page.click("#save-table")
    page.locator("#command").get_by_text("data/scenarios.csv").wait_for()
    page.locator("summary", has_text="The simulation").click()
    page.fill("#field-sensitivity_replicates", "0")
    page.get_by_label("SVG").check()
    run(page)
    assert "Fence" in page.inner_text("#outcome .answer")
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Read the report").click()
    with opened.value.expect_download() as download:
        opened.value.get_by_role("link", name="Download with figures").click()
    assert download.value.suggested_filename == "heath_Łąka _b_&'1'-2_10_your_viability.zip"
    with zipfile.ZipFile(download.value.path()) as archive:
        saved = {name.partition("/")[2]: archive.read(name) for name in archive.namelist()}
    assert {"report.html", "methods.md", "model/survival.csv", "figures/risk.svg"} <= saved.keys()
    second = json.loads(saved["results.json"])["results"]
    assert second["growth_rate"] == pytest.approx(first["growth_rate"])
    assert list(second["risk_by_option"]) == ["Fence", "as it is", "Dig"]

    page.goto(f"{lab['url']}demography")
    assert page.locator("h1").first.inner_text() == "Your reports"
    before = {path: path.read_bytes() for path in (mine / "heath").rglob("*.*")}
    page.goto(lab["url"] + page.get_by_role("link", name="Explore with sliders").last.get_attribute("href")[1:])
    page.wait_for_function("window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus === 'idle'")
    page.evaluate("window.jupyterapp.commands.execute('runmenu:run-all').then(() => null)")
    result = page.locator(".demography-explorer")
    result.get_by_text(f"by 20% takes λ from {first['growth_rate']:.4f}").wait_for()
    picture = result.locator("img").get_attribute("src")
    page.locator(".jp-OutputArea").last.get_by_text("falling from 200 individuals").wait_for()
    assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0
    page.locator(".noUi-handle").first.hover()
    track = page.locator(".noUi-base").first.bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"] + 0.8 * track["width"], track["y"], steps=5)
    page.mouse.up()
    result.get_by_text("by 80% takes").wait_for()
    assert result.locator("img").get_attribute("src") != picture
    page.evaluate("window.jupyterapp.commands.execute('docmanager:save').then(() => null)")
    assert {path: path.read_bytes() for path in (mine / "heath").rglob("*.*")} == before
    assert (page.errors, page.refused) == ([], [])


def test_no_report_or_study_is_lost(lab, page, tmp_path):
    mine = tmp_path / "mine"
    sources = [
        "from demography.findings import Check, Refusal\nfrom demography.workbook import Report\nreport = Report()",
        "years: int = 10  # Years to project\n\n# Rare ones\n\nwait: int = 0  # Seconds to wait",
        "import time\nreport.check_parameters()\ntime.sleep(wait)\n"
        "if years < 0:\n    raise Refusal('past', 'That is past.', parameters=['years'])\n"
        "report.answer('It took {} years.', years)\nreport.record(twice=2 * years)\n"
        "report.check(Check('haste', wait > 0, 'Wait.', parameters=['wait']))\nreport.finish()",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.cells[1].metadata.tags = ["parameters"]
    nbformat.write(notebook, mine / "own.ipynb")
    open_form(lab, page, "own.ipynb")

    page.fill("#out", "short")
    run(page)
    page.fill("#out", "$HOME `thirty`")
    page.fill("#field-years", "30")
    page.reload()
    assert (page.input_value("#out"), page.input_value("#field-years")) == ("$HOME `thirty`", "30")
    page.get_by_text("The form has changed since").wait_for()
    typed = page.inner_text("#command").replace("demography", shlex.join([sys.executable, "-m", "demography"]), 1)
    subprocess.run(typed, shell=True, cwd=mine, check=True)
    page.fill("#out", "short")
    run(page)
    saved = {name: results(mine / name / "own") for name in ("short", "short-2", "$HOME `thirty`")}
    assert [each["results"]["twice"] for each in saved.values()] == [20, 60, 60]
    assert saved["short-2"] == saved["$HOME `thirty`"]

    page.locator("#outcome .failed-check").get_by_role("link", name="Seconds to wait").click()
    page.keyboard.type("60")
    page.get_by_label("Replace the report").check()
    page.click("#run")
    page.click("#stop")
    page.get_by_text("Stopped.").wait_for()
    assert page.locator("#outcome").get_by_role("link", name="short", exact=True).is_visible()
    assert not page.is_checked("#replace")
    page.click("#clear")
    assert (page.input_value("#field-years"), page.input_value("#field-wait")) == ("10", "0")
    page.fill("#field-years", "-1")
    run(page)
    page.get_by_text("That is past.").wait_for()
    page.fill("#field-years", "5")
    page.get_by_label("Replace the report").check()
    page.get_by_text("That is past.").wait_for(state="detached")
    run(page)
    assert results(mine / "short" / "own")["results"] == {"twice": 10}

    page.press("#study", "Enter")
    page.get_by_text("Saved as study.yml").wait_for()
    for years, button, file in (("6", "Replace it", "study.yml"), ("7", "Save as study-2.yml", "study-2.yml")):
        page.fill("#field-years", years)
        page.click("#save")
        page.get_by_role("button", name=button).click()
        page.get_by_text(f"Saved as {file}").wait_for()
        assert page.input_value("#study") == file
    page.get_by_label("Load a study file", exact=True).select_option("study.yml")
    page.get_by_text("Loaded study.yml").wait_for()
    assert page.input_value("#field-years") == "6"

    # A program that was written for the released routes says nothing of replacing, and is not asked.
    def post(action, **form):
        address, token = f"{lab['url']}demography/form/{action}?notebook=own.ipynb", f"token {lab['token']}"
        form |= {"fields": '{"years": "8"}', "out": "short"}
        return page.request.post(address, form=form, headers={"Authorization": token}).json()

    assert "Saved as study-3.yml" in post("save", name="study")["message"]
    assert post("check")["command"] == "demography run own.ipynb -p years 8 --out short"
    assert "It took 5 years." in post("status")["outcome"]

    page.get_by_role("link", name="Your reports").click()
    for name in ("short", "short-2"):
        page.get_by_label(f"Compare {name},").check()
    page.get_by_role("button", name="side by side").click()
    assert page.locator("tr", has_text="Years to project").locator("td").all_inner_texts() == ["30", "5"]
    assert page.locator("tr", has_text="twice").locator("td").all_inner_texts() == ["60", "10"]
    assert (page.errors, page.refused) == ([], [])


def test_a_typed_life_cycle_a_new_file_and_a_database(lab, page):
    open_form(lab, page, "10_your_viability")
    page.locator("[data-name=data]").get_by_role("button", name="Type or paste").click()
    page.get_by_label("Row 2, column 1", exact=True).fill("egg, laid")
    page.click("#save-table")
    page.locator("#preview").get_by_label("Timing of the census").select_option("postbreeding")
    page.locator("[data-name=initial]").get_by_label("egg, laid").fill("40")
    page.locator("[data-name=initial]").get_by_label("adult", exact=True).fill("5")
    assert page.input_value("#field-initial") == '"egg, laid = 40", adult = 5'

    page.locator("summary", has_text="Management").click()
    page.fill("#field-harvest", "0, 0.1, 0.2")
    page.locator("[data-name=data]").get_by_role("button", name="Type or paste").click()
    paste(
        page,
        "Row 1, column 1",
        "\tadult\tjuvenile\tegg, laid\nadult\t0.8\t0.3\t0\njuvenile\t0\t0.4\t0.4\negg, laid\t0.7\t0.2\t0",
    )
    page.select_option("#starts", "A matrix")
    page.select_option("#starts", index=0)
    page.click("#save-table")
    page.get_by_role("button", name="Replace it").click()
    page.get_by_text("has been put in the new order").wait_for()
    assert page.input_value("#field-harvest") == "0.2, 0.1, 0"

    page.get_by_label("Choose data").select_option("data/published_models/invented_matrices.rda")
    page.get_by_text("have been cleared").wait_for()
    assert (page.input_value("#field-initial"), page.input_value("#field-timing")) == ("", "unknown")
    page.locator("#populations").wait_for()
    everyone = page.locator("#populations option").all_inner_texts()
    page.fill("#field-population", "herba")
    found = page.locator("#populations option").all_inner_texts()
    assert found == [name for name in everyone if "Herba" in name] != everyone
    page.select_option("#populations", found[0])
    page.locator("#understood").get_by_text(found[0]).wait_for()
    page.get_by_role("button", name="Put them back").click()
    assert page.input_value("#field-timing") == "postbreeding"
    assert page.evaluate("document.documentElement.scrollWidth") <= 1366
    assert (page.errors, page.refused) == ([], [])


def test_the_form_is_behind_the_login_and_the_start_page_tells_of_an_old_copy(lab, page, tmp_path):
    address = f"{lab['url']}demography"
    assert "/login" in page.goto(address).url
    assert page.request.post(f"{address}/form/run?notebook=08_your_matrices", form={"fields": "{}"}).status == 403
    assert "/login" in page.goto(f"{address}/archive?report=reports/08_your_matrices").url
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
