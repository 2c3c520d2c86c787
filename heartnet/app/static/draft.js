// One recording's edit, from opening to saving, with its undo history.

export class Draft {
  constructor({ saved, suggested }) {
    this.saved = saved;
    this.label = saved.label;
    this.subject = saved.subject;
    this.states = this.opening = saved.states ?? suggested.states;
    this.past = [];
    this.future = [];
  }

  get statesChanged() {
    return this.states !== this.opening;
  }

  get changed() {
    return this.statesChanged || this.label !== this.saved.label || this.subject !== this.saved.subject;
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

  /** States that are already saved as they are, and perhaps someone else's, are not written again. */
  asEdit(withStates) {
    const states = withStates && (this.statesChanged || !this.saved.states) ? this.states : null;
    return { version: this.saved.version, label: this.label, subject: this.subject, states };
  }

  /** The server has taken `edit`. Whatever was changed meanwhile stays changed. */
  wasSaved(edit, saved) {
    for (const name of ["label", "subject"]) if (this[name] === edit[name]) this[name] = saved[name];
    this.saved = saved;
    this.opening = edit.states ?? this.opening;
  }

  #step(from, to) {
    if (!from.length) return;
    to.push(this.states);
    this.states = from.pop();
  }
}
