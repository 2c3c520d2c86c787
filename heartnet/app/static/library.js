// The list of the folder's patients and their recordings.
import * as api from "./api.js";
import { byId, complain, counted, element, say, tagOf } from "./dom.js";

const PAGE = 100; // recordings
const POLL_MS = 1500;
const IDLE_POLL_MS = 10_000; // to notice what a spreadsheet or another tab has saved
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export class Library {
  /** `onChoose` opens a key, and `onChange` is called with each new listing. */
  constructor({ blind, drafts, onChoose, onChange }) {
    Object.assign(this, { blind, drafts, onChoose, onChange, shown: PAGE, current: null, requests: 0, answered: 0 });
    byId("filter").oninput = byId("order").onchange = () => this.render();
    byId("more").onclick = () => {
      this.shown += PAGE;
      this.render();
    };
    byId("copy").onclick = () =>
      navigator.clipboard.writeText(this.training.command).then(() => say("Copied."), complain);
    addEventListener("focus", () => this.#poll());
  }

  /** With `search`, the server looks through the folder again. */
  async refresh(search = false) {
    const request = ++this.requests;
    const listing = await api.list(search);
    if (request < this.answered) return;
    this.answered = request;
    this.take(listing);
    this.onChange();
  }

  take({ blind: _, patients, ...listing }) {
    if (listing.problem && listing.problem !== this.problem) say(listing.problem, { error: true });
    Object.assign(this, listing);
    // A recording without a patient stands for one, whose `subject` is undefined.
    const groups = Map.groupBy(this.recordings, (row) => row.patient);
    this.patients = [...groups].map(([id, rows]) => ({ ...patients[id], rows }));
    this.patients.sort((one, other) => byName(one.subject ?? one.rows[0].name, other.subject ?? other.rows[0].name));
    this.owners = new Map(this.patients.flatMap((patient) => patient.rows.map(({ key }) => [key, patient])));
    const waiting = this.recordings.filter((row) => !row.suggestion && !row.error).length;
    Object.assign(byId("progress"), { hidden: !waiting, textContent: `${waiting} still to analyse…` });
    this.#pollIn(waiting ? POLL_MS : IDLE_POLL_MS);
    this.#showTraining();
    this.render();
  }

  patientOf(key) {
    return this.owners.get(key);
  }

  /** The key `step` places from the current one. A patient whom a label has sent to the end stays put until left. */
  beside(step) {
    const keys = this.#ordered().flatMap(({ listed }) => listed.map(({ key }) => key));
    return keys[keys.indexOf(this.current) + step];
  }

  choose(key) {
    const patient = this.patientOf(key);
    if (patient && patient !== this.patientOf(this.current)) this.heldRank = rank(patient);
    this.current = key;
    this.render();
    const [list, item] = [byId("list").parentNode, byId("list").querySelector("[aria-current=true]")];
    const offset = item ? item.getBoundingClientRect().top - list.getBoundingClientRect().top : 0;
    if (offset < 0 || offset > list.clientHeight - 40) list.scrollTop += offset - list.clientHeight / 2;
  }

  render() {
    const ordered = this.#ordered();
    const here = ordered.findIndex(({ patient }) => patient === this.patientOf(this.current));
    let room = this.shown;
    // The current one is always listed, without all that lie before it.
    const visible = ordered.filter(
      ({ listed }, index) => (room -= listed.length) + listed.length > 0 || (here >= 0 && Math.abs(index - here) < 4),
    );
    const labelled = this.recordings.filter((row) => row.label).length;
    byId("folder").textContent = this.folder;
    byId("count").textContent = `${labelled} of ${this.recordings.length} labelled`;
    byId("order").hidden = this.blind.isOn; // the order of doubt would give predictions away
    byId("more").hidden = visible.length === ordered.length;
    const unsaved = this.drafts.unsavedKeys();
    const items = visible.map((each) => this.#group(each, unsaved));
    this.blind.shown(
      visible.flatMap(({ patient }) => (this.blind.hides(patient) ? [] : patient.rows.filter((row) => row.suggestion))),
    );
    if (!this.current) items[0]?.querySelector("button").setAttribute("tabindex", 0);
    // A list that is rebuilt under the pointer would lose a click.
    if (items.map((item) => item.outerHTML).join("") === byId("list").innerHTML) return;
    const focused = document.activeElement.dataset.key;
    byId("list").replaceChildren(...items);
    if (focused) byId("list").querySelector(`[data-key="${focused}"]`)?.focus({ preventScroll: true });
  }

  #pollIn(milliseconds) {
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.#poll(), milliseconds);
  }

  #poll() {
    this.refresh().catch(() => this.#pollIn(POLL_MS)); // what the user does next reports a server that is down
  }

  /** Each patient with a recording that passes the filter, and those recordings. */
  #ordered() {
    const words = byId("filter").value.toLowerCase();
    const matches = (row) => [row.name, row.label, row.subject, row.note].join(" ").toLowerCase().includes(words);
    const current = this.patientOf(this.current);
    const found = this.patients
      .map((patient) => ({
        patient,
        listed: words ? patient.rows.filter(matches) : patient.rows,
        place: rank(patient),
      }))
      .filter(({ listed }) => listed.length);
    for (const each of found)
      if (each.patient === current && current.rows.some((row) => row.label)) each.place = this.heldRank;
    return this.blind.isOn || byId("order").value === "name"
      ? found
      : found.sort((one, other) => one.place - other.place);
  }

  #group({ patient, listed }, unsaved) {
    const hidden = this.blind.hides(patient);
    const buttons = listed.map((row) => this.#button(row, hidden, unsaved.has(row.key)));
    if (patient.subject === undefined) return element("li", {}, ...buttons);
    const finding =
      patient.suggestion && !hidden
        ? tagOf(`${patient.suggestion}?`, patient.suggestion === "present" ? "present" : "")
        : "";
    if (finding) finding.title = `The model's prediction for this patient: ${patient.headline}`;
    const heading = element("p", { className: "patient row" }, element("b", {}, patient.subject), finding);
    return element("li", {}, heading, element("ul", {}, ...buttons.map((button) => element("li", {}, button))));
  }

  #button(row, hidden, isUnsaved) {
    let tag = tagOf(row.suggestion && !hidden ? `${row.suggestion}?` : "");
    if (isUnsaved) tag = tagOf("unsaved", "unsaved");
    else if (row.label) tag = tagOf(row.label, "saved");
    else if (row.error) tag = tagOf("unreadable", "error");
    const current = row.key === this.current;
    const button = element("button", { title: row.name, ariaCurrent: current }, element("span", {}, row.name), tag);
    button.dataset.key = row.key;
    button.tabIndex = current ? 0 : -1;
    button.onclick = () => this.onChoose(row.key);
    return button;
  }

  #showTraining() {
    const { command, patients_a_class: needed } = this.training;
    byId("training").hidden = !command;
    if (byId("command").textContent !== (command ?? "")) byId("command").textContent = command;
    const words = `Training needs two labels, with ${counted(needed, "patient")} each.`;
    Object.assign(byId("too-few"), { hidden: Boolean(command), textContent: words });
  }
}

/** The sort order: uncertain predictions, confident ones, then recordings not yet analysed, labelled or unreadable. */
function rank({ rows }) {
  return rows.reduce(
    (least, { label, error, doubt }) => Math.min(least, error ? 4 : label ? 3 : doubt === undefined ? 2 : 1 - doubt),
    4,
  );
}
