// The recordings that this tab has visited, so that Previous returns to the one just left however the list is sorted.

const MOST = 200;

export class Trail {
  constructor(store) {
    Object.assign(this, { store }, store.get("trail") ?? { behind: [], ahead: [] });
  }

  /** The user leaves the key `from`, which may be null, for another that is not on the trail. */
  leave(from) {
    if (from && from !== this.behind.at(-1)) this.behind.push(from);
    this.ahead = [];
    this.#keep();
  }

  /** The key a `step` of 1 or -1 from the key `from`, or else `fallback`. It passes over those that are not `known`. */
  step(step, from, known, fallback) {
    const [towards, away] = step < 0 ? [this.behind, this.ahead] : [this.ahead, this.behind];
    while (towards.length && (towards.at(-1) === from || !known(towards.at(-1)))) towards.pop();
    const key = towards.pop() ?? fallback;
    if (key && from) away.push(from);
    this.#keep();
    return key;
  }

  #keep() {
    this.store.set("trail", { behind: this.behind.slice(-MOST), ahead: this.ahead.slice(-MOST) });
  }
}
