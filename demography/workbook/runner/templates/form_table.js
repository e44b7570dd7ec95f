// The grid in which a small table is typed or pasted. It always has an empty row and column to go on in.
const MOST_CELLS = 5000;
const grid = one("#grid tbody");
let tableField, tableStarts, shownStart;

const gridRows = () => [...grid.rows].map((row) => all("input", row).map((cell) => cell.value));
const gridCell = (row, column) => grid.rows[row]?.cells[column]?.firstChild;
const placeOf = (cell) => [cell.closest("tr").rowIndex, cell.parentNode.cellIndex];

function growGrid(height, width) {
  width = Math.max(width, grid.rows[0]?.cells.length ?? 0);
  while (grid.rows.length < height) grid.insertRow();
  for (const row of grid.rows) {
    while (row.cells.length < width) {
      const ariaLabel = `Row ${row.rowIndex + 1}, column ${row.cells.length + 1}`;
      row.insertCell().append(make("input", { ariaLabel, spellcheck: false }));
    }
  }
}

function writeGrid(rows, top, left) {
  growGrid(Math.max(top + rows.length + 1, 5), Math.max(3, ...rows.map((row) => left + row.length + 1)));
  rows.forEach((row, down) => row.forEach((text, across) => (gridCell(top + down, left + across).value = text)));
}

function startTable() {
  const start = (shownStart = tableStarts[one("#starts").selectedIndex]);
  grid.replaceChildren();
  writeGrid(start.rows, 0, 0);
  one("#table-name").value = start.file;
  say(one("#remark"), start.remark);
  say(one("#table-message"), "");
}

async function openTable(name) {
  const { stages, entries, years, groups } = names;
  const answer = await ask("templates", [["field", name], ["names", JSON.stringify({ stages, entries, years, groups })]]);
  if (!answer) return;
  [tableField, tableStarts] = [name, answer.starts];
  one("#editor-title").textContent = one("b", fields[name]).textContent;
  one("#editor-help").textContent = name === "data" ? "" : one(".help", fields[name])?.textContent;
  one("#starts").replaceChildren(...tableStarts.map((start) => new Option(start.title)));
  startTable();
  one("#editor").showModal();
}

// A spreadsheet copies its cells with tabs between them, and puts quotes round one that has a line break.
function pastedRows(text) {
  const unbroken = text.replace(/(?<=^|[\t\n])"((?:[^"\t]|"")*\n(?:[^"\t]|"")*)"(?=$|[\t\r\n])/g, (_, cell) =>
    cell.replace(/\s*\n/g, " ").replaceAll('""', '"'),
  );
  return unbroken.replace(/\r?\n$/, "").split(/\r?\n/).map((line) => line.split("\t"));
}

grid.addEventListener("paste", (event) => {
  const rows = pastedRows(event.clipboardData.getData("text/plain"));
  if (rows.flat().length < 2) return;
  event.preventDefault();
  const isTooLarge = rows.flat().length > MOST_CELLS;
  say(one("#table-message"), isTooLarge && `That is over ${MOST_CELLS} cells. Upload it as a file.`);
  if (isTooLarge) return;
  const [top, left] = placeOf(event.target);
  if (!top && !left && rows.length > 1) {
    for (const cell of all("input", grid)) cell.value = ""; // so that no row of the template stays below it
    say(one("#remark"), "");
  }
  writeGrid(rows, top, left);
});

grid.addEventListener("input", ({ target }) => growGrid(...placeOf(target).map((place) => place + 2)));

grid.addEventListener("keydown", (event) => {
  const [row, column] = placeOf(event.target);
  const down = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!down) return;
  event.preventDefault();
  gridCell(row + down, column)?.focus();
  gridCell(row + down, column)?.select();
});

one("#save-table").addEventListener("click", () => {
  const rows = () => [["rows", JSON.stringify(gridRows())]];
  saveFile("table", one("#table-name"), one("#table-message"), rows, (path) => {
    one("#editor").close();
    // A table that was edited, though under a new name, is still the one that the other fields describe.
    if (tableField === "data" && !shownStart.is_yours) choose("data", path);
    else fill({ [tableField]: path });
  });
});

one("#starts").addEventListener("change", () => {
  // What was typed is there again if the user goes back to this start.
  Object.assign(shownStart, { rows: gridRows().slice(0, -1).map((row) => row.slice(0, -1)), file: one("#table-name").value });
  startTable();
});
window.addEventListener("beforeunload", (event) => one("#editor").open && event.preventDefault());
one("#cancel").addEventListener("click", () => one("#editor").close());
// Escape would lose what was typed, and people press it to leave a cell.
one("#editor").addEventListener("cancel", (event) => event.preventDefault());
for (const button of all(".type")) button.addEventListener("click", () => openTable(button.closest(".field").dataset.name));
