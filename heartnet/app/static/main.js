// Joins the parts: opening and adding recordings, and the buttons and keys.
import * as api from "./api.js";
import { Blind } from "./blind.js";
import { byId, complain, download, say } from "./dom.js";
import { Drafts } from "./draft.js";
import { Editor } from "./editor.js";
import { bindKeys } from "./keys.js";
import { Library } from "./library.js";
import { Outbox } from "./outbox.js";
import { Recorder } from "./recorder.js";
import { offerToRestore } from "./restoring.js";
import { Saver } from "./saving.js";
import { UNUSABLE } from "./states.js";
import { Store } from "./stores.js";
import { Trail } from "./trail.js";

const listing = await api.list(true).catch((error) => {
  complain(error);
  throw error;
});
const folder = { id: listing.folder_id, name: listing.folder };
const [settings, session] = [new Store(localStorage, folder.id), new Store(sessionStorage, folder.id)];
const drafts = new Drafts(new Store(localStorage, `${folder.id}-drafts`));
const trail = new Trail(session);
const blind = new Blind(settings, listing.blind, () => {
  library.render();
  editor.update();
});
const library = new Library({ blind, drafts, onChoose: visit, onChange: showListing });
library.take(listing);
const editor = new Editor({ library, drafts, blind, onChoose: visit });
const saver = new Saver({ editor, library, drafts, blind });
const outbox = new Outbox(folder, { onStored: () => library.refresh(), onChange: () => recorder.show() });
const recorder = new Recorder({ outbox, library, settings, session, onBusy: showRecording, onStopped: openWhenStored });
let moves = 0; // counts what the user has opened or closed, so that a late answer takes no one by surprise

function showListing() {
  offerToRestore(library.differences, () => library.refresh());
  recorder.show();
  editor.catchUp();
}

function visit(key) {
  if (key !== library.current) trail.leave(library.current);
  return open(key);
}

async function open(key) {
  if (!key) return say("That is the end of the list.");
  const move = ++moves;
  library.choose(key);
  document.body.classList.add("busy");
  try {
    const recording = await api.open(key);
    if (move !== moves) return;
    if (byId("message").dataset.unopened) say("");
    editor.show(recording);
    history.replaceState(null, "", `#${key}`);
    byId("sound").scrollIntoView({ block: "nearest" });
  } catch (error) {
    if (move !== moves) return;
    editor.close();
    complain(error);
    byId("message").dataset.unopened = key;
  } finally {
    if (move === moves) document.body.classList.remove("busy");
  }
}

function close() {
  moves++;
  trail.leave(library.current);
  library.choose(null);
  editor.close();
  document.body.classList.remove("busy");
  history.replaceState(null, "", location.pathname);
}

/** While recording, no other recording can be open, so nothing that is typed can reach one. */
function showRecording(isRecording) {
  if (isRecording) close();
  byId("stage").hidden = !isRecording;
  byId("welcome").hidden = byId("library").inert = isRecording;
}

async function openWhenStored(storing) {
  const move = moves;
  const key = await storing;
  if (key && move === moves && !byId("library").inert) await visit(key);
}

async function uploadAll(files) {
  const [keys, failures] = [[], []];
  for (const file of files) {
    const limit = library.upload_bytes;
    if (file.size > limit) failures.push(`${file.name}: is over ${limit / 1e6} MB; copy it to the folder and reload`);
    else
      await api.upload(file, { name: file.name }).then(
        ({ key }) => keys.push(key),
        (error) => failures.push(error.message),
      );
  }
  await library.refresh();
  if (failures.length) say(failures.join("\n"), { error: true });
  return keys[0];
}

async function exportTable() {
  say("Exporting…");
  download(await api.table(blind.isOn), `${folder.name}_patients.csv`);
  blind.shown(library.patients.flatMap((patient) => (blind.hides(patient) ? [] : patient.rows)));
}

const add = (files) => openWhenStored(uploadAll([...files])).catch(complain);
const move = (step) => () =>
  open(trail.step(step, library.current, (key) => library.patientOf(key), library.beside(step)));
const zoom = (factor) => () => editor.plot.zoom(factor);
const clicks = {
  record: () => recorder.proceed(),
  "new-patient": () => {
    close();
    recorder.intake.newPatient();
  },
  add: () => byId("files").click(),
  export: () => exportTable().catch(complain),
  help: () => byId("keys").showModal(),
  previous: move(-1),
  next: move(1),
  play: () => editor.togglePlay(),
  loop: () => editor.toggleLoop(),
  slow: () => editor.toggleEffect("slow"),
  raised: () => editor.toggleEffect("raised"),
  "zoom-in": zoom(0.5),
  "zoom-out": zoom(2),
  "zoom-all": zoom(Infinity),
  confirm: () => editor.confirm(),
  swap: () => editor.swap(),
  undo: () => editor.undo(),
  redo: () => editor.redo(),
  revert: () => editor.revert(),
  "save-patient": () => saver.saveForPatient(),
};
for (const [id, action] of Object.entries(clicks)) byId(id).onclick = action;

const { form } = editor;
const digits = Array.from({ length: 9 }, (_, index) => [index + 1, () => form.set("label", form.keys[index])]);
const hasOpen = () => Boolean(editor.recording) && !document.body.classList.contains("busy");
bindKeys(
  [
    ["Start a new patient; choose the next location", { e: clicks["new-patient"], m: () => recorder.intake.skip() }],
    ["Record, and stop", { r: clicks.record }],
    ["Next and previous recording", { n: clicks.next, p: clicks.previous }],
    ["Play or pause; loop the beat or the selection; half speed", { " ": clicks.play, l: clicks.loop, h: clicks.slow }],
    ["Previous and next beat", { ArrowLeft: () => editor.stepBeat(-1), ArrowRight: () => editor.stepBeat(1) }],
    ["Zoom, as the wheel does", { "+": zoom(0.5), "=": zoom(0.5), "-": zoom(2), 0: clicks["zoom-all"] }],
    ["Choose a boundary", { "[": () => editor.stepBoundary(-1), "]": () => editor.stepBoundary(1) }],
    ["Move it by 10 ms", { ",": () => editor.nudge(-0.01), ".": () => editor.nudge(0.01) }],
    ["Select from, and up to, the cursor", { i: () => editor.selectEdge(true), o: () => editor.selectEdge(false) }],
    ["Leave the selection, or a text field", { Escape: () => editor.deselect() }],
    ["Mark the selection unusable; swap S1 and S2", { u: () => editor.mark(UNUSABLE), x: clicks.swap }],
    ["Confirm the states in the selection, or in view", { c: clicks.confirm }],
    ["Undo and redo", { z: clicks.undo, Z: clicks.redo }],
    ["Choose a label", Object.fromEntries(digits)],
    [
      "Type the label; change the recording's patient",
      { t: () => byId("label").select(), w: () => form.changePatient() },
    ],
    ["Save; save without the states", { s: () => saver.save(true), S: () => saver.save(false) }],
    ["Save, and give the label to the whole patient", { a: clicks["save-patient"] }],
    ["This list", { "?": clicks.help }],
  ],
  (key) => "rm?".includes(key) || ("enp".includes(key) ? !byId("library").inert : hasOpen()),
);

byId("form").onsubmit = (event) => {
  event.preventDefault();
  byId("plot").focus({ preventScroll: true });
  if (hasOpen()) saver.save(true);
};
byId("files").onchange = ({ target }) => add(target.files).finally(() => (target.value = ""));
document.ondragover = (event) => {
  event.preventDefault();
  document.body.classList.toggle("dropping", event.dataTransfer.types.includes("Files"));
};
document.ondragleave = () => document.body.classList.remove("dropping");
document.ondrop = (event) => {
  event.preventDefault();
  document.body.classList.remove("dropping");
  add(event.dataTransfer.files);
};
onbeforeunload = (event) => {
  if (outbox.entries.size || drafts.unstored.size) event.preventDefault();
};

showListing();
outbox.recover().catch(complain);
if (library.patientOf(location.hash.slice(1))) open(location.hash.slice(1));
