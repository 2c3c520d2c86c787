// Blind mode hides the model's predictions for a patient until all their recordings are labelled.
import { byId } from "./dom.js";

export class Blind {
  /** `store` remembers the setting, and whose predictions have been shown. It is always on if `forced`. */
  constructor(store, forced, onChange) {
    this.store = store;
    this.#readSeen();
    addEventListener("storage", () => this.#readSeen());
    Object.assign(byId("blind"), { checked: forced || Boolean(store.get("blind")), disabled: forced });
    byId("blind").onchange = () => {
      store.set("blind", this.isOn);
      onChange();
    };
  }

  get isOn() {
    return byId("blind").checked;
  }

  hides({ rows }) {
    return this.isOn && rows.some((row) => !row.label && !row.error);
  }

  /** The predictions for these `rows` are on the screen. */
  shown(rows) {
    const before = this.seen.size;
    for (const { key } of rows) this.seen.add(key);
    if (this.seen.size > before) this.store.set("seen", [...this.seen]);
  }

  /** For the manifest's column `blind`, when a recording of this `patient` is labelled now. */
  recordFor(patient) {
    if (!this.hides(patient)) return "no";
    return patient.rows.some(({ key }) => this.seen.has(key)) ? "shown before" : "yes";
  }

  #readSeen() {
    this.seen = new Set(this.store.get("seen"));
  }
}
