// No request reloads the page, so what was entered stays. Users' text enters it only as text, or escaped by the server.
const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const page = one("main").dataset;
const fields = Object.fromEntries(all(".field").map((field) => [field.dataset.name, field]));
const entry = (name) => one(".entry", fields[name]);
const isChanged = (name) => entry(name).value !== entry(name).dataset.default;
const textsOf = (names) => Object.fromEntries(names.map((name) => [name, entry(name).value]));
const defaultsOf = (names) => Object.fromEntries(names.map((name) => [name, entry(name).dataset.default]));
const DRAFT = `${page.folder} ${page.notebook} form`;
const latest = {};
let timer, outcome, inputs;

// Shows a text, with a button for each of the `choices`; or hides the element, if there is no text.
function say(element, text, choices = {}) {
  const buttons = Object.entries(choices).map(([textContent, onclick]) => make("button", { type: "button", textContent, onclick }));
  element.replaceChildren(text || "", ...(buttons.length ? [make("br"), ...buttons] : []));
  element.hidden = !text;
}

// Gives the server's answer; or nothing, if it refused or a later request of this kind has been made.
async function ask(action, extras = [], box = one("#refusal")) {
  const body = new FormData();
  body.append("fields", JSON.stringify(textsOf(Object.keys(fields))));
  body.append("out", one("#out").value);
  for (const form of all("[name=figures]:checked")) body.append("figures", form.value);
  for (const extra of extras) body.append(...extra);
  if (!body.has("replace")) body.append("replace", one("#replace").checked ? "yes" : "no");
  const address = `${page.actions}/${action}?notebook=${encodeURIComponent(page.notebook)}`;
  const request = (latest[action] = fetch(address, { method: "POST", body, headers: { "X-XSRFToken": page.token } }));
  let answer;
  try {
    const response = await request;
    answer = response.ok ? await response.json() : { refusal: `The server answered with error ${response.status}.` };
  } catch {
    answer = { refusal: "There is no answer. Is `demography lab` still running?" };
  }
  const isStale = request !== latest[action] && !["upload", "role"].includes(action);
  if (!isStale && (answer.refusal || answer.message)) say(box, answer.refusal || answer.message);
  return isStale || (answer.refusal && !answer.texts) ? null : answer;
}

// Saves a file under the name in `input`. If that is taken, the user chooses in the `box` beside the button.
async function saveFile(action, input, box, extras, whenSaved, replace = "ask") {
  const answer = await ask(action, [["name", input.value], ["replace", replace], ...extras()], box);
  if (answer?.question) {
    const again = (choice) => () => saveFile(action, input, box, extras, whenSaved, choice);
    say(box, `Not saved yet: ${answer.question}`, { "Replace it": again("yes"), [`Save as ${answer.free}`]: again("no") });
  } else if (answer) {
    input.value = answer.name;
    whenSaved(answer.path);
  }
  box.scrollIntoView({ block: "nearest" });
}

function fillMenus(kind, prompt, items) {
  for (const menu of all(`[data-menu="${kind}"]`)) {
    const offered = JSON.stringify(items);
    if (menu.dataset.offered === offered) continue; // refilling would close a menu that is open
    menu.dataset.offered = offered;
    menu.replaceChildren(new Option(prompt, ""), ...items.map((item) => new Option(item, item)));
    menu.hidden = !items.length;
  }
}

function unfold(name) {
  fields[name].hidden = false;
  const section = fields[name].closest("details");
  if (section) Object.assign(section, { open: true, hidden: false });
}

// Keeps what was entered through a reload of this tab. Leave to replace a report is never kept.
function keepDraft() {
  const texts = textsOf(Object.keys(fields).filter(isChanged));
  const figures = all("[name=figures]:checked").map((form) => form.value);
  sessionStorage.setItem(DRAFT, JSON.stringify({ texts, figures, out: one("#out").value, study: one("#study").value }));
}

function start() {
  const draft = JSON.parse(sessionStorage.getItem(DRAFT));
  const isCarried = "carried" in page;
  // From here on, a reload keeps what was entered, and does not go back to the report's settings.
  if (isCarried) history.replaceState(null, "", `?notebook=${encodeURIComponent(page.notebook)}`);
  if (draft && !isCarried) {
    [one("#out").value, one("#study").value] = [draft.out, draft.study];
    for (const form of all("[name=figures]")) form.checked = draft.figures.includes(form.value);
  }
  const drafted = { ...defaultsOf(Object.keys(fields)), ...draft?.texts };
  if (isCarried && Object.entries(draft?.texts ?? {}).some(([name, text]) => name in fields && entry(name).value !== text)) {
    const undo = () => (forgetMessages(), (one("#out").value = draft.out), fill(drafted));
    say(one("#loaded"), one("#loaded").textContent, { "Go back to what was in it": undo });
  }
  fill(draft && !isCarried ? drafted : {});
}

// Sets some fields at once. Any file among them comes with its own columns, so nothing is cleared for it.
function fill(texts) {
  for (const name of Object.keys(texts).filter((name) => name in fields)) {
    entry(name).value = texts[name];
    if (!one("[data-boxes]", fields[name])) continue;
    // Numbers that come with their file are in that file's order, which is yet to be read.
    delete inOrderOf[name];
    names = {};
  }
  currentFile = fields.data && entry("data").value;
  check();
  reading = preview();
}

async function check() {
  keepDraft();
  for (const name in fields) entry(name).classList.toggle("changed", isChanged(name));
  for (const section of all(".section")) {
    const count = all(".changed", section).length;
    say(one("mark", section), count && `${count} changed`);
  }
  const answer = await ask("check");
  if (!answer) return;
  for (const name in fields) {
    say(one(".error", fields[name]), answer.errors[name]);
    entry(name).setAttribute("aria-invalid", name in answer.errors);
    if (name in answer.errors) unfold(name);
  }
  say(one("#stale"), answer.stale);
  one("#taken").hidden = !answer.taken || answer.running;
  one("#destination").textContent = one("#replace").checked ? "" : `That name is taken, so the next report will be ${answer.folder}.`;
  show(answer);
  [lists, inputs] = [answer.lists, answer.inputs.join()];
  fillBoxes();
  one("#command").textContent = answer.command;
  fillMenus("files", "Pick a file…", answer.files);
  fillMenus("studies", "Load a study file…", answer.files.filter((file) => /\.ya?ml$/i.test(file)));
}

function changed(name) {
  say(one("#refusal"), "");
  if (name) for (const message of all("#message, #loaded")) say(message, "");
  if (name === "data") clearForNewFile();
  check();
  if (name && "reading" in fields[name].dataset) reading = preview();
}

// An item of a list is put in quotes if it would otherwise be split.
function asItem(item) {
  const quote = item.includes('"') ? "'" : '"';
  return /[,[(]/.test(item) ? quote + item + quote : item;
}

// A list gains the item, and any other field takes it.
function choose(name, item) {
  const input = entry(name);
  input.value = "list" in fields[name].dataset ? [input.value.trim(), asItem(item)].filter(Boolean).join(", ") : item;
  changed(name);
}

async function load(path) {
  forgetMessages();
  const answer = await ask("load", [["path", path]], one("#loaded"));
  if (!answer) return;
  if (!path.includes("/")) one("#study").value = path;
  fill(answer.texts);
}

function forgetMessages() {
  for (const message of all("#refusal, #message, #loaded, #cleared")) say(message, "");
}

// Shows the notebook's latest run, whichever tab began it, and follows it to its end.
function show(run) {
  one("#run").disabled = run.running;
  one("#stop").hidden = one("progress").hidden = !run.running;
  one("progress").value = run.share || 0;
  clearTimeout(timer);
  if (run.running) timer = setTimeout(follow, 400);
  if (run.outcome === outcome) return;
  one("#outcome").innerHTML = outcome = run.outcome;
  for (const field of Object.values(fields)) field.classList.remove("wanted");
  for (const link of all("#outcome [data-field]")) fields[link.dataset.field].classList.add("wanted");
}

async function follow() {
  const run = await ask("status");
  if (run?.running) show(run);
  else check();
}

one("form").addEventListener("change", async ({ target }) => {
  if (target.closest("#preview")) return settle(target);
  const name = target.closest(".field")?.dataset.name;
  let item = (target.dataset.menu || target.id === "populations") && target.value;
  if (target.type === "file" && target.files.length) {
    const files = [...target.files].flatMap((file) => [["name", file.name], ["file", file, "upload"]]);
    item = (await (settling = ask("upload", files)))?.path; // Run waits for it
  }
  if (target.type === "file" || target.dataset.menu) target.value = "";
  if (item) name ? choose(name, item) : load(item);
  else if (target.type !== "file") changed(name);
});

one("form").addEventListener("click", (event) => {
  const name = event.target.dataset.field;
  if (!name) return;
  event.preventDefault();
  unfold(name);
  fields[name].scrollIntoView({ block: "center" });
  entry(name).focus({ preventScroll: true });
  // What is typed next replaces a single value, and goes after a list. Typed before a 0, a 1 would be 10.
  const end = entry(name).value.length;
  entry(name).setSelectionRange?.("list" in fields[name].dataset ? end : 0, end);
});

one("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  say(one("#refusal"), "");
  one("#run").disabled = true;
  await settling;
  await reading; // which may put the numbers by stage in a new order
  if (await ask("run")) one("#replace").checked = false;
  check();
});

one("#save").addEventListener("click", () => saveFile("save", one("#study"), one("#message"), () => [], check));
one("#stop").addEventListener("click", () => ask("stop"));

one("#clear").addEventListener("click", () => {
  const before = textsOf(Object.keys(fields));
  forgetMessages();
  fill(defaultsOf(Object.keys(fields)));
  say(one("#loaded"), "The form was cleared.", { Undo: () => (forgetMessages(), fill(before)) });
});

one("form").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.target.id !== "study") return;
  event.preventDefault(); // which would run the notebook
  one("#save").click();
});

one("#out").addEventListener("input", () => (one("#replace").checked = false));
one("form").addEventListener("input", keepDraft);
// Meanwhile a file may have been edited, or another run made.
window.addEventListener("focus", async () => {
  const before = inputs;
  await check();
  if (inputs !== before) reading = preview();
});
window.addEventListener("pageshow", () => (one("#replace").checked = false));
