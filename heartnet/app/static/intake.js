// Whom and where the recorder records: the patient, the auscultation location and the note.
import { Chest, LOCATIONS, OTHER, placeOf } from "./chest.js";
import { byId, counted } from "./dom.js";

const caseless = (id = "") => id.normalize("NFKC").trim().replace(/\s+/g, " ").toLowerCase();
const asNumber = (id) => caseless(id).replace(/^0+(?=\d+$)/, "");
const EMPTY_IN_A_TABLE = /^(na|#?n\/a|nan|null|-|\?)$/;

export class Intake {
  /** `store` lasts for this tab alone: tomorrow's first recording must not go to today's last patient.
   * `recordings` gives the {subject, location} of every recording so far. */
  constructor(store, { recordings, onChange }) {
    Object.assign(this, { store, recordings, onChange, chest: new Chest("chest", (name) => this.#choose(name)) });
    const { subject = "", location = "", note = "" } = store.get("intake") ?? {};
    [byId("patient").value, this.location, byId("intake-note").value] = [subject, location, note];
    byId("patient").oninput = () => this.#choose(this.isRecording ? this.location : this.#nextFree());
    byId("intake-note").oninput = () => this.#choose(this.location);
    byId("intake").onsubmit = (event) => {
      event.preventDefault();
      byId("record").focus();
    };
  }

  get cells() {
    return { subject: byId("patient").value.trim(), location: this.location, note: byId("intake-note").value.trim() };
  }

  /** Every location of the patient is recorded, and none is chosen to record again. */
  get isFinished() {
    return Boolean(this.cells.subject) && !this.location;
  }

  newPatient() {
    byId("patient").value = byId("intake-note").value = "";
    this.#choose("");
    byId("patient").focus();
  }

  /** A recording has been made. */
  advance() {
    byId("intake-note").value = "";
    this.#choose(this.#nextFree(LOCATIONS.indexOf(this.location)));
  }

  skip() {
    const all = [...LOCATIONS, OTHER];
    this.#choose(all[(all.indexOf(this.location) + 1) % all.length]);
  }

  show() {
    const id = caseless(this.cells.subject);
    const done = this.#done();
    this.chest.show(this.location, (name) => (done.has(name) ? { kind: "done", words: "recorded" } : {}));
    const similar = this.recordings().find(
      ({ subject }) => caseless(subject) !== id && asNumber(subject) === asNumber(id),
    );
    const own = this.#own().length;
    let [words, isWarning] = [
      own ? `${this.cells.subject} has ${counted(own, "recording")}.` : "A new patient.",
      false,
    ];
    if (!id) words = "Without an id, a recording belongs to no patient.";
    else if (EMPTY_IN_A_TABLE.test(id)) [words, isWarning] = ["A table reads this id as empty. Choose another.", true];
    else if (similar) [words, isWarning] = [`There is a patient ${similar.subject}. Is this the same person?`, true];
    Object.assign(byId("known"), { textContent: words, className: isWarning ? "quiet warning" : "quiet" });
  }

  #choose(location) {
    this.location = location;
    this.store.set("intake", this.cells);
    this.onChange();
  }

  #own() {
    const id = caseless(this.cells.subject);
    return id ? this.recordings().filter(({ subject }) => caseless(subject) === id) : [];
  }

  #done() {
    return new Set(this.#own().flatMap(({ location }) => (location ? placeOf(location) : [])));
  }

  #nextFree(after = -1) {
    const done = this.#done();
    const inTurn = [...LOCATIONS.slice(after + 1), ...LOCATIONS];
    return (this.cells.subject && inTurn.find((name) => !done.has(name))) || "";
  }
}
