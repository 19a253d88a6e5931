"use strict";

const byId = (id) => document.getElementById(id);
const DOWNLOADS = {
  report: ["gaitlens-report.html", "text/html"],
  json: ["gaitlens-result.json", "application/json"],
  fhir: ["gaitlens-fhir.json", "application/fhir+json"],
};
let files = [];
let answer = null;
let latest = 0;

async function assess(getFiles) {
  const turn = ++latest;
  show(null);
  byId("busy").textContent = "Assessing…";
  byId("result").setAttribute("aria-busy", "true");
  let outcome;
  try {
    files = await getFiles();
    outcome = await send();
  } catch {
    outcome = { error: { message: "The service did not answer. Check the connection, and that the file is under 100 MB." } };
  }
  // A slow answer must not replace that of a file chosen later.
  if (turn !== latest) return;
  byId("busy").textContent = "";
  byId("result").removeAttribute("aria-busy");
  byId("again").hidden = false;
  if (outcome.error) refuse(outcome.error);
  else show(outcome);
}

async function send() {
  const key = byId("key").value.trim();
  if (!key && !byId("key-field").hidden) return { error: { code: "unauthorized" } };
  const body = new FormData(byId("settings"));
  for (const file of files) body.append("file", file);
  const response = await fetch("page/view", { method: "POST", body, headers: key ? { "X-API-Key": key } : {} });
  return response.json();
}

function show(outcome) {
  answer = outcome;
  byId("refusal").hidden = true;
  byId("downloads").hidden = !outcome;
  // The view is the server's own rendering, in which every text from the user is escaped.
  byId("result").innerHTML = outcome ? outcome.view : "";
  document.body.classList.toggle("answered", Boolean(outcome));
  if (!outcome) return;
  for (const button of document.querySelectorAll("[data-download]")) button.hidden = !outcome[button.dataset.download];
  byId("result").focus({ preventScroll: true });
}

function refuse(error) {
  const box = byId("refusal");
  const locked = error.code === "unauthorized";
  const names = files.map((file) => file.name).join(", ");
  box.querySelector("strong").textContent = locked ? "The API key is missing or wrong" : `Could not assess ${names}`;
  box.querySelector("p").textContent = locked ? "Enter the key above, then choose Assess again." : inPageWords(error.message);
  box.hidden = false;
  if (locked) {
    byId("key-field").hidden = false;
    byId("key").focus();
  } else if (String(error.message).includes("--")) {
    byId("options").open = true;
  }
}

// Refusals name command-line flags; here the same settings are the fields under Options.
function inPageWords(message) {
  return String(message ?? "The service failed.").replace(/--([a-z-]+)/g, (_, flag) => `the option “${flag.replaceAll("-", " ")}”`);
}

function chosen(list) {
  const sorted = [...list].sort((a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }));
  if (sorted.length) assess(async () => sorted);
}

byId("files").addEventListener("change", (event) => {
  chosen(event.target.files);
  event.target.value = "";
});
byId("settings").addEventListener("submit", (event) => {
  event.preventDefault();
  chosen(files);
});
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    event.preventDefault();
    byId("drop").classList.toggle("over", name === "dragover");
    if (name === "drop") chosen(event.dataTransfer.files);
  });
}
for (const button of document.querySelectorAll("[data-sample]")) {
  const group = button.dataset.sample;
  button.addEventListener("click", () =>
    assess(async () => [new File([await (await fetch(`page/sample?group=${group}`)).blob()], `simulated-${group}.txt`)]),
  );
}
for (const button of document.querySelectorAll("[data-download]")) {
  button.addEventListener("click", () => {
    const content = answer[button.dataset.download];
    const [name, type] = DOWNLOADS[button.dataset.download];
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([typeof content === "string" ? content : JSON.stringify(content, null, 2)], { type }));
    link.download = name;
    link.click();
    URL.revokeObjectURL(link.href);
  });
}
