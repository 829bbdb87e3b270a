// Sends each choice to the server, which owns the state, and keeps the user's place as it redraws.
"use strict";

const byId = (id) => document.getElementById(id);
// Long enough to arrow through a menu, or to finish a number, before it counts as chosen.
const PAUSE = 700;

document.documentElement.lang = "en";

let turn = 0;
let waiting = null;
let usingKeys = false;

function markStale() {
  document.body.classList.add("stale");
}

function send(change) {
  markStale();
  Shiny.setInputValue("change", { ...change, turn: ++turn }, { priority: "event" });
}

function showStep(name) {
  for (const section of document.querySelectorAll("main > section")) {
    section.hidden = section.id !== name;
  }
  for (const button of document.querySelectorAll("nav button")) {
    button.setAttribute("aria-current", button.dataset.step === name ? "step" : "false");
  }
}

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

function sendControl(control) {
  const kind = control.selectedOptions?.[0]?.dataset.kind ?? control.dataset.kind;
  if (kind === "role") return send({ kind: "reading", name: "columns", value: rolesAfter(control) });
  const typed = control.type === "text" ? control.value.trim() : control.value;
  const value = control.type === "checkbox" ? control.checked : typed;
  if (kind === "example") byId("file").value = "";
  send({ kind, name: control.dataset.name, value });
}

function sendWaiting() {
  if (!waiting) return;
  const { control, timer } = waiting;
  clearTimeout(timer);
  waiting = null;
  sendControl(control);
}

function sendSoon(control, pause) {
  if (waiting?.control.id !== control.id) sendWaiting();
  clearTimeout(waiting?.timer);
  markStale();
  waiting = { control, timer: setTimeout(sendWaiting, pause) };
  if (!pause) sendWaiting();
}

function sendSource(change) {
  byId("example").value = "";
  byId("unread").hidden = true;
  showStep("data");
  send(change);
}

function sendFile(file) {
  const sendContent = (content) =>
    sendSource({ kind: "file", name: file.name, value: { size: file.size, content } });
  // The server words the refusal.
  if (file.size > Number(document.querySelector("main").dataset.mostBytes)) return sendContent("");
  const reader = new FileReader();
  reader.onload = () => sendContent(reader.result.split("base64,").slice(1).pop() ?? "");
  reader.onerror = () => {
    byId("unread").textContent = `${file.name} could not be opened. Give one file, not a folder.`;
    byId("unread").hidden = false;
    showStep("data");
  };
  reader.readAsDataURL(file);
}

function showStop() {
  const slider = byId("missing");
  if (!slider) return;
  const [count, sentence] = JSON.parse(slider.dataset.stops)[slider.value];
  slider.setAttribute("aria-valuetext", `${count} missing`);
  byId("sentence").textContent = sentence;
}

function saveFile({ name, content }) {
  const link = document.createElement("a");
  const bytes = Uint8Array.from(atob(content), (letter) => letter.charCodeAt(0));
  link.href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

document.addEventListener("keydown", () => (usingKeys = true));
document.addEventListener("pointerdown", () => (usingKeys = false));

document.addEventListener("click", ({ target }) => {
  const clicked = target.closest("[data-step], [data-change], [data-copy]");
  if (!clicked) return;
  sendWaiting();
  const { step, change, copy } = clicked.dataset;
  if (change) send(JSON.parse(change));
  if (copy) {
    navigator.clipboard.writeText(byId(copy).textContent).then(() => (clicked.textContent = "Copied"));
  }
  if (step) {
    showStep(step);
    if (!clicked.closest("nav")) byId(step).focus({ preventScroll: true });
    scrollTo(0, 0);
  }
});

document.addEventListener("input", ({ target }) => {
  if (target.id === "missing") showStop();
  if (target.id === "paste" && /\S\n\s*\S/.test(target.value.replaceAll("\t", "-"))) {
    sendSource({ kind: "paste", value: target.value });
    target.value = byId("file").value = "";
  }
  if (!target.dataset.kind) return;
  const unhurried = target.type === "text" || (target.tagName === "SELECT" && usingKeys);
  sendSoon(target, unhurried ? PAUSE : 0);
});

byId("file").addEventListener("change", ({ target }) => {
  if (target.files.length) sendFile(target.files[0]);
  // The same file can then be chosen again, after it has been edited.
  target.value = "";
});
for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", type === "dragover");
    if (type === "drop" && event.dataTransfer.files.length) sendFile(event.dataTransfer.files[0]);
  });
}

// What a redraw would lose: the focus, unsent typing, open panels and scroll positions.
function placeIn(part) {
  const active = document.activeElement;
  const focused = part.contains(active) ? active.id : null;
  const caret = active.type === "text" ? [active.selectionStart, active.selectionEnd] : null;
  const open = [...part.querySelectorAll("details[open]")].map((panel) => panel.id);
  const scrolled = [...part.querySelectorAll(".scroll, .ticks")].map((box) => ({
    id: box.id,
    left: box.scrollLeft,
    top: box.scrollTop,
  }));
  return () => {
    for (const id of open) byId(id)?.setAttribute("open", "");
    for (const { id, left, top } of scrolled) byId(id)?.scrollTo(left, top);
    const twin = waiting && byId(waiting.control.id);
    if (twin && twin !== waiting.control) {
      twin.value = waiting.control.value;
      waiting.control = twin;
    }
    if (focused === null) return;
    const next = (focused && byId(focused)) || part.closest("section");
    next.focus({ preventScroll: true });
    if (caret && next.type === "text") next.setSelectionRange(...caret);
  };
}

const places = new Map();
$(document).on("shiny:value", ({ target }) => places.set(target, placeIn(target)));
for (const part of document.querySelectorAll(".shiny-html-output")) {
  new MutationObserver(() => {
    places.get(part)?.();
    places.delete(part);
    if (part.id === "result") showStop();
  }).observe(part, { childList: true });
}
$(document).on("shiny:disconnected", () => {
  byId("lost").hidden = false;
  document.querySelector("main").inert = true;
});

Shiny.addCustomMessageHandler("seen", (message) => {
  if (message.turn === turn && !waiting) document.body.classList.remove("stale");
});
Shiny.addCustomMessageHandler("file", saveFile);

setInterval(() => {
  for (const clock of document.querySelectorAll(".elapsed")) {
    clock.dataset.seconds = Number(clock.dataset.seconds ?? 0) + 1;
    if (clock.dataset.seconds > 2) clock.textContent = `${clock.dataset.seconds} s`;
  }
}, 1000);
