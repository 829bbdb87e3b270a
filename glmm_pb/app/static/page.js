// Sends each choice to the server, which owns the state, and draws its replies in place.
"use strict";

const byId = (id) => document.getElementById(id);
// Long enough to arrow through a menu, or to finish a number, before it counts as chosen.
const PAUSE = 700;

const socket = new WebSocket(`ws://${location.host}/websocket/`);
// The first turn is kept for resuming, which must come before any click.
let turn = 1;
// The changes that were made before the socket opened, and a control that is being typed in.
const early = [];
let waiting = null;
let usingKeys = false;
// How far the list of outcomes was scrolled when one of them was opened.
let listPlace = 0;
let returning = false;
// The server's latest word, and each part's latest HTML.
let latest = { turn: 0 };
const parts = {};

function send(change) {
  if (change.kind !== "missing") document.body.classList.add("stale");
  if (change.kind === "open" && byId("review")) listPlace = byId("review").scrollTop;
  returning ||= change.kind === "list";
  // The rows on show are about to be another outcome's.
  if (["open", "list", "each", "file", "paste", "example"].includes(change.kind)) {
    byId("cells")?.setAttribute("inert", "");
  }
  const text = JSON.stringify({ ...change, turn: ++turn });
  if (socket.readyState === WebSocket.OPEN) socket.send(text);
  else early.push(text);
}

// Makes an element's children like another's, keeping each node that can stay. A click that spans
// a redraw is then still a click, and the focus, open panels and scrolling stay as they were.
function morph(old, fresh) {
  const nodes = [...fresh.childNodes];
  nodes.forEach((node, k) => {
    const here = old.childNodes[k];
    const later = node.id && [...old.children].find((child) => child.id === node.id);
    const twin = later || (here?.nodeName === node.nodeName && !here.id && !node.id ? here : null);
    if (!twin) return old.insertBefore(node, here ?? null);
    while (old.childNodes[k] !== twin) old.childNodes[k].remove();
    if (node.nodeType !== Node.ELEMENT_NODE) {
      if (twin.nodeValue !== node.nodeValue) twin.nodeValue = node.nodeValue;
    } else if (!twin.classList.contains("elapsed") || !node.classList.contains("elapsed")) {
      morphElement(twin, node);
    }
  });
  while (old.childNodes[nodes.length]) old.lastChild.remove();
}

function morphElement(old, fresh) {
  const { value, checked } = fresh;
  for (const { name } of [...old.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  morph(old, fresh);
  if (!old.matches("input, select")) return;
  if (old.value !== value) old.value = value;
  if (old.type === "checkbox") old.checked = checked;
}

function draw() {
  if (latest.turn !== turn || waiting) return;
  for (const [id, html] of Object.entries(parts)) {
    if (id === "sheet" && !latest.settled) continue;
    const template = document.createElement("template");
    template.innerHTML = html;
    morph(byId(id), template.content);
  }
  document.body.classList.remove("stale");
  if (byId("review") && returning) byId("review").scrollTop = listPlace;
  returning &&= !byId("review");
  if (latest.settled) history.replaceState({ ...history.state, place: latest.place }, "");
}

function showStep(name) {
  for (const section of document.querySelectorAll("main > section")) {
    section.hidden = section.id !== name;
  }
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-current", button.dataset.step === name ? "step" : "false");
  }
}

// Each step, and each outcome that is opened, is a place in the browser's history.
function goTo(step, change) {
  const opens = ["open", "list"].includes(change?.kind);
  if (opens || step !== history.state.step) history.pushState({ ...history.state, step }, "");
  showStep(step);
}

addEventListener("popstate", ({ state }) => {
  sendWaiting();
  showStep(state?.step ?? "data");
  const place = state?.place;
  if (place && place.file === latest.place?.file) {
    send(place.list ? { kind: "list" } : { kind: "open", value: place.part, view: place.view });
  }
});

// A page that the browser kept for Forward has lost its socket.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

// A role belongs to one column. The column that had it takes this one's old role.
function rolesAfter(menu) {
  const taken = menu.value.split(" ");
  const columns = {};
  for (const other of document.querySelectorAll("select.role")) {
    if (other !== menu && other.value.split(" ").some((role) => role && taken.includes(role))) {
      other.value = menu.dataset.was;
    }
    for (const role of other.value.split(" ").filter(Boolean)) columns[role] = other.dataset.name;
  }
  for (const other of document.querySelectorAll("select.role")) other.dataset.was = other.value;
  return columns;
}

// The plain table is sent whole. Pasted text fills it rightwards and downwards from one cell.
function sendTable(pasted = "", start = null) {
  const rows = [...document.querySelectorAll("#typed tbody tr")];
  const cells = rows.map((row) => [...row.querySelectorAll("input")].map(({ value }) => value));
  const [top, left] = start?.id.split("-").slice(1).map(Number) ?? [];
  for (const [down, line] of pasted ? pasted.replace(/\r?\n$/, "").split(/\r?\n/).entries() : []) {
    const row = (cells[top - 2 + down] ??= cells[0].map(() => ""));
    line.split("\t").forEach((text, across) => (row[left - 1 + across] = text));
  }
  const arms = [1, 2].map((k) => byId(`arm-${k}`)?.value ?? "");
  send({ kind: "table", value: { form: byId("table-form").value, arms, cells } });
}

function sendControl(control) {
  const kind = control.selectedOptions?.[0]?.dataset.kind ?? control.dataset.kind;
  const name = control.dataset.name;
  if (kind === "table") return sendTable();
  if (kind === "role") {
    const unused = control.value ? "" : name;
    return send({ kind, name: control.value, value: rolesAfter(control), unused });
  }
  if (kind === "missing" && !control.checkValidity()) return draw();
  const typed = kind === "missing" ? Number(control.value) : control.value;
  const change = { kind, name, value: control.type === "checkbox" ? control.checked : typed };
  if (kind === "example") byId("unread").hidden = true;
  goTo(history.state.step, change);
  send(change);
}

function sendWaiting() {
  if (!waiting) return;
  const { control, timer } = waiting;
  clearTimeout(timer);
  waiting = null;
  sendControl(control);
}

function sendSoon(control, pause) {
  if (waiting?.control !== control) sendWaiting();
  clearTimeout(waiting?.timer);
  if (control.dataset.kind !== "missing") document.body.classList.add("stale");
  waiting = { control, timer: setTimeout(sendWaiting, pause) };
  if (!pause) sendWaiting();
}

function say(text) {
  byId("unread").textContent = text;
  byId("unread").hidden = !text;
  goTo("data");
}

function sendSource(change, remark = "") {
  byId("example").value = "";
  say(remark);
  send(change);
}

function sendFiles([file, ...others]) {
  const rest = others.map(({ name }) => name).join(", ");
  const remark = rest && `The page takes one file at a time. It opened ${file.name}, and not ${rest}.`;
  const sendContent = (content) =>
    sendSource({ kind: "file", name: file.name, value: { size: file.size, content } }, remark);
  // The server words the refusal.
  if (file.size > Number(document.querySelector("main").dataset.mostBytes)) return sendContent("");
  const reader = new FileReader();
  reader.onload = () => sendContent(reader.result.split("base64,").slice(1).pop() ?? "");
  reader.onerror = () => say(`${file.name} could not be opened. Give one file, not a folder.`);
  reader.readAsDataURL(file);
}

function takePaste(box) {
  const text = box.value;
  box.value = "";
  if (/\S\r?\n\s*\S/.test(text.replaceAll("\t", "-"))) sendSource({ kind: "paste", value: text });
  else say("That was one line. Copy the headers and every row together, and paste them at once.");
}

// The slider and the box beside it hold one number.
function showStop(control) {
  const sentence = JSON.parse(byId("missing").dataset.stops)[control.value];
  byId(control.id === "missing" ? "count" : "missing").value = control.value;
  byId("sentence").textContent = sentence ?? "";
}

function saveFile({ name, content }) {
  const link = document.createElement("a");
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  link.href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

document.addEventListener("keydown", ({ key, target }) => {
  usingKeys = true;
  const [name, row, column] = target.id.split("-");
  const step = { Enter: 1, ArrowDown: 1, ArrowUp: -1 }[key];
  if (name === "cell" && step) byId(`cell-${Number(row) + step}-${column}`)?.focus();
});

document.addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text");
  if (!event.target.id?.startsWith("cell-") || !/[\t\n]/.test(text)) return;
  event.preventDefault();
  sendWaiting();
  sendTable(text, event.target);
});

document.addEventListener("pointerdown", () => (usingKeys = false));

document.addEventListener("click", ({ target }) => {
  const clicked = target.closest("[data-step], [data-change], [data-copy]");
  if (!clicked) return;
  sendWaiting();
  const { step, copy } = clicked.dataset;
  const change = clicked.dataset.change && JSON.parse(clicked.dataset.change);
  goTo(step ?? history.state.step, change);
  if (change) send(change);
  if (copy) {
    navigator.clipboard.writeText(byId(copy).textContent).then(() => (clicked.textContent = "Copied"));
  }
  if (step) {
    if (!clicked.closest("nav")) byId(step).focus({ preventScroll: true });
    scrollTo(0, 0);
  }
});

document.addEventListener("input", ({ target }) => {
  if (target.id === "paste" && target.value) takePaste(target);
  if (!target.dataset.kind) return;
  if (target.dataset.kind === "missing") showStop(target);
  const typing = ["text", "number", "range"].includes(target.type);
  sendSoon(target, typing || (target.tagName === "SELECT" && usingKeys) ? PAUSE : 0);
});

byId("file").addEventListener("change", ({ target }) => {
  if (target.files.length) sendFiles([...target.files]);
  // The same file can then be chosen again, after it has been edited.
  target.value = "";
});

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type === "drop" && event.dataTransfer.files.length) sendFiles([...event.dataTransfer.files]);
  });
}

history.replaceState({ step: "data", ...history.state }, "");
showStep(history.state.step);
addEventListener("pagehide", sendWaiting);

// The browser keeps only a random name for the work, which the server holds.
socket.onopen = () => {
  const name = crypto.randomUUID();
  const resume = { kind: "resume", name, value: sessionStorage.getItem("work") ?? "", turn: 1 };
  for (const text of [JSON.stringify(resume), ...early]) socket.send(text);
  sessionStorage.setItem("work", name);
};

socket.onclose = () => {
  byId("lost").hidden = false;
  document.querySelector("main").inert = true;
};

socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  if ("content" in message) return saveFile(message);
  latest = message;
  Object.assign(parts, message.parts);
  draw();
};

setInterval(() => {
  for (const clock of document.querySelectorAll(".elapsed")) {
    clock.dataset.seconds = Number(clock.dataset.seconds ?? 0) + 1;
    if (clock.dataset.seconds > 2) clock.textContent = `${clock.dataset.seconds} s`;
  }
}, 1000);
