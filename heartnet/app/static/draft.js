// One recording's edit, from opening to saving, with its undo history. Unsaved edits outlive the tab.
import { reviewedSpans, withReview, withoutReview } from "./states.js";

export const FIELDS = ["label", "subject", "location", "note"];
const alike = (one, other) => one === other || JSON.stringify(one) === JSON.stringify(other);

class Draft {
  /** `edits` has the values that differ from those of the `base`, which is what the server has. */
  constructor({ base, edits = {}, conflict = false }) {
    Object.assign(this, { base, edits, conflict, past: [], future: [] });
  }

  get states() {
    return this.get("states");
  }

  set states(rows) {
    this.set("states", rows);
  }

  get changed() {
    return Object.keys(this.edits).length > 0;
  }

  get(name) {
    return this.edits[name] ?? this.base[name];
  }

  set(name, value) {
    if (alike(value, this.base[name])) delete this.edits[name];
    else this.edits[name] = value;
    this.conflict &&= this.changed;
  }

  /** A step to undo. A drag passes the states that it began with as `before`. */
  change(states, before = this.states) {
    this.past.push(before);
    this.future = [];
    this.states = states;
  }

  undo() {
    this.#step(this.past, this.future);
  }

  redo() {
    this.#step(this.future, this.past);
  }

  revert() {
    if (this.edits.states) this.change(this.base.states);
    Object.assign(this, { edits: {}, conflict: false });
  }

  /** Put the edits on top of the `recording` as the server now has it. They conflict where both have changed. */
  rebase(recording) {
    const { base: before, edits, conflict } = this;
    Object.assign(this, { base: baseOf(recording), edits: {} });
    for (const [name, value] of Object.entries(edits)) this.set(name, value);
    const changedThereToo = (name) => !alike(before[name], this.base[name]);
    this.conflict = this.changed && (conflict || Object.keys(this.edits).some(changedThereToo));
    if (!this.edits.states && !alike(before.states, this.base.states)) Object.assign(this, { past: [], future: [] });
  }

  /** The request that saves it. States that nobody has edited or confirmed are never sent. */
  asEdit(withStates) {
    const edit = Object.fromEntries(FIELDS.map((name) => [name, this.get(name)]));
    const rows = withStates && this.edits.states;
    const states = rows ? { states: withoutReview(rows), reviewed: reviewedSpans(rows) } : {};
    return { ...edit, ...states, version: this.conflict ? "" : this.base.version };
  }

  /** The server has taken the values in `sent`, and now has this `recording`. What was edited meanwhile stays so. */
  wasSaved(sent, recording) {
    for (const [name, value] of Object.entries(sent)) if (this.edits[name] === value) delete this.edits[name];
    Object.assign(this, { base: baseOf(recording), conflict: false });
  }

  #step(from, to) {
    if (!from.length) return;
    to.push(this.states);
    this.states = from.pop();
  }
}

export class Drafts {
  /** `store` keeps the changed ones, by key. */
  constructor(store) {
    Object.assign(this, { store, own: new Map(), stored: new Map(), unstored: new Set() });
  }

  /** The draft of a `recording` that the server has just sent. */
  of(recording) {
    const { key } = recording;
    for (const [other, { changed }] of this.own) if (other !== key && !changed) this.own.delete(other);
    if (!this.own.get(key)?.changed) {
      this.stored.set(key, this.store.get(key));
      this.own.set(key, new Draft(this.stored.get(key) ?? { base: baseOf(recording) }));
    }
    this.own.get(key).rebase(recording);
    return this.own.get(key);
  }

  /** Store a draft, or clear its entry. An entry that another tab has written since is not cleared. */
  keep(key) {
    const draft = this.own.get(key);
    if (draft?.changed) {
      const entry = { base: draft.base, edits: { ...draft.edits }, conflict: draft.conflict };
      if (this.store.set(key, entry)) this.unstored.delete(key);
      else this.unstored.add(key);
      this.stored.set(key, entry);
    } else {
      if (alike(this.store.get(key), this.stored.get(key))) this.store.set(key, null);
      this.unstored.delete(key);
    }
  }

  unsavedKeys() {
    return new Set([...this.store.names(), ...this.unstored]);
  }
}

function baseOf({ saved, suggested }) {
  return {
    ...saved,
    isFile: Boolean(saved.states),
    states: withReview(saved.states ?? suggested.states, saved.reviewed),
  };
}
