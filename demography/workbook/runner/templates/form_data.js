// The parts of the form that follow the data: what was understood, the menus and boxes, and the fields that can act.
const PROMPTS = { columns: "column", sheets: "sheet", stages: "stage", periods: "year", groups: "group", drivers: "column" };
const MOST_BOXES = 40;
const MOST_MATCHES = 200;
let names = {}; // the data's stages, years, groups and populations
let lists = {}; // the items of each field that is a list
let idle = [];
const inOrderOf = {}; // the names for which each field's numbers were given
let currentFile, settling, reading;

async function preview() {
  if (!fields.data) return;
  const panel = one("#preview");
  panel.setAttribute("aria-busy", true);
  if (!panel.children.length && entry("data").value) panel.textContent = "Reading…";
  const answer = await ask("preview");
  if (!answer) return;
  const focused = panel.contains(document.activeElement) && document.activeElement.ariaLabel;
  panel.innerHTML = answer.preview;
  panel.setAttribute("aria-busy", false);
  if (focused) all("select", panel).find((menu) => menu.ariaLabel === focused)?.focus({ preventScroll: true });
  [names, idle] = [answer, answer.idle];
  for (const kind in PROMPTS) fillMenus(kind, `Choose a ${PROMPTS[kind]}…`, answer[kind] ?? []);
  hideIdle();
  fillBoxes();
  findPopulations();
}

// A menu in what was understood stands for a field, or for a column's role. Choices are applied in their order.
function settle(menu) {
  if (menu.dataset.for) return choose(menu.dataset.for, menu.value);
  const choice = [["heading", menu.dataset.heading], ["old", menu.dataset.role], ["new", menu.value]];
  menu.dataset.role = menu.value;
  delete latest.preview; // its answer would put the menus back as they were
  settling = Promise.resolve(settling).then(async () => fill((await ask("role", choice))?.texts ?? {}));
}

// What was said of one file's columns, stages and numbers need not hold for another.
function clearForNewFile() {
  const before = currentFile;
  currentFile = entry("data").value;
  if (before === currentFile) return;
  one("#preview").replaceChildren();
  names = {};
  for (const name in inOrderOf) delete inOrderOf[name];
  const cleared = Object.keys(fields).filter((name) => "ofFile" in fields[name].dataset && isChanged(name));
  if (!before || !cleared.length) return;
  const texts = textsOf(cleared);
  forgetMessages();
  for (const name of cleared) entry(name).value = entry(name).dataset.default;
  const labels = cleared.map((name) => one("b", fields[name]).textContent).join("; ");
  const undo = () => (forgetMessages(), fill(texts));
  say(one("#cleared"), `These were set for ${before}, and have been cleared: ${labels}.`, { "Put them back": undo });
}

// A field that has a value stays in view, so that nothing acts unseen.
function hideIdle() {
  const unused = idle.filter((name) => name in fields && !isChanged(name));
  for (const name in fields) fields[name].hidden = unused.includes(name) && !one("#show-idle").checked;
  for (const section of all(".section")) section.hidden = !one(".field:not([hidden])", section);
  one("#idle").hidden = !unused.length;
  one("#idle span").textContent = `Show the fields that cannot act on this file (${unused.length})`;
}

function fillBoxes() {
  for (const boxes of all("[data-boxes]")) {
    const name = boxes.closest(".field").dataset.name;
    const known = names[boxes.dataset.boxes] ?? [];
    const labels = known.length > 1 && known.length <= MOST_BOXES ? known : [];
    if (labels.length) followNames(name, labels);
    if (JSON.stringify(labels) !== boxes.dataset.labels) {
      boxes.dataset.labels = JSON.stringify(labels);
      boxes.replaceChildren(...labels.map((label) => make("label", { textContent: label })));
      for (const label of boxes.children) label.append(make("input", { inputMode: "decimal", oninput: () => readBoxes(name) }));
    }
    if (boxes.contains(document.activeElement) || entry(name).ariaInvalid === "true") continue;
    const items = (lists[name] ?? []).map((item) => item.match(/^(?:(.*?)\s*[=:]\s*)?([^=:]*?)(?:\.0)?$/));
    all("input", boxes).forEach((box, place) => {
      const named = items.find((item) => item[1]?.toLowerCase() === labels[place].toLowerCase());
      const inOrder = items.length === labels.length && !items[place][1] && items[place];
      box.value = (named || inOrder)?.[2] ?? "";
    });
  }
}

// Numbers that are given in order stay with their stages if the file's order changes, or are cleared if they cannot.
function followNames(name, labels) {
  const [before, text] = [inOrderOf[name] ?? labels, entry(name).value];
  const numbers = text.split(",").map((number) => number.trim());
  inOrderOf[name] = labels;
  if (/[=:]/.test(text) || numbers.length !== before.length || JSON.stringify(before) === JSON.stringify(labels)) return;
  const areSame = labels.length === before.length && labels.every((label) => before.includes(label));
  entry(name).value = areSame ? labels.map((label) => numbers[before.indexOf(label)]).join(", ") : "";
  const outcome = areSame ? "has been put in the new order" : "has been cleared";
  say(one("#cleared"), `${one("b", fields[name]).textContent} was ${text}, for ${before.join(", ")}. It ${outcome}.`);
  check();
}

// The boxes only write the field above them. A stage that is left empty has 0.
function readBoxes(name) {
  const boxes = all(".boxes input", fields[name]);
  const filled = boxes.filter((box) => box.value.trim());
  const named = filled.map((box) => asItem(`${box.parentNode.textContent} = ${box.value.trim()}`));
  const inOrder = filled.length ? boxes.map((box) => box.value.trim() || "0") : [];
  entry(name).value = ("byName" in fields[name].dataset ? named : inOrder).join(", ");
}

function findPopulations() {
  const menu = one("#populations");
  if (!menu) return;
  const [known, typed] = [names.populations ?? [], entry("population").value];
  const words = known.includes(typed) ? [] : typed.toLowerCase().split(/\s+/);
  const found = known.filter((name) => words.every((word) => name.toLowerCase().includes(word)));
  if (!known.includes(typed) || !menu.length) {
    menu.replaceChildren(...found.slice(0, MOST_MATCHES).map((name) => new Option(name, name)));
    if (found.length > MOST_MATCHES) menu.append(make("option", { text: "Type some words to narrow these down", disabled: true }));
  }
  menu.hidden = !found.length;
  if (known.length && !typed) unfold("population");
}

one("#show-idle").addEventListener("change", hideIdle);
if (fields.population) entry("population").addEventListener("input", findPopulations);
