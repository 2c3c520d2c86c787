// What the browser remembers of a folder, as JSON. `sessionStorage` lasts for a tab, and `localStorage` for good.

export class Store {
  constructor(storage, prefix) {
    Object.assign(this, { storage, prefix: `${prefix}:` });
  }

  get(name) {
    return JSON.parse(this.storage.getItem(this.prefix + name));
  }

  /** Null removes the entry. Returns false if the browser has no room for it. */
  set(name, value) {
    try {
      if (value === null) this.storage.removeItem(this.prefix + name);
      else this.storage.setItem(this.prefix + name, JSON.stringify(value));
      return true;
    } catch {
      return false;
    }
  }

  names() {
    const own = Object.keys(this.storage).filter((name) => name.startsWith(this.prefix));
    return own.map((name) => name.slice(this.prefix.length));
  }
}
