// Recordings that the server does not have yet. Each is written to the browser's database as it is made, and is
// deleted there only once the server has it.
import * as api from "./api.js";
import { byId, download, element, say } from "./dom.js";
import { wavOf } from "./microphone.js";

const RETRY_MS = 2000;
const ABOUT = -1; // the database's keys are [id, number]: this number is a description's, and the others are blocks'
const NO_COPY = "This browser cannot keep a copy of the recording. Do not close or reload the tab until it is stored.";

export class Outbox {
  /** `onStored` is given the key of each recording that reaches the `folder`, which is {id, name}. */
  constructor(folder, { onStored, onChange }) {
    Object.assign(this, { folder, onStored, onChange, entries: new Set() });
    const opening = indexedDB.open("heartnet", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("recordings");
    this.database = answerTo(opening);
  }

  /** Begin an entry. Its lock tells other tabs that it is not abandoned. */
  begin(rate, cells) {
    const entry = { id: crypto.randomUUID(), about: { rate, folder: this.folder, began: Date.now() }, blocks: [] };
    const ended = new Promise((resolve) => (entry.release = resolve));
    navigator.locks.request(entry.id, () => ended);
    this.entries.add(entry);
    this.describe(entry, cells);
    return entry;
  }

  /** `cells` are its subject, location and note. */
  describe(entry, cells) {
    entry.about.cells = cells;
    this.#put(entry, ABOUT, entry.about);
  }

  add(entry, block) {
    this.#put(entry, entry.blocks.push(block) - 1, block);
  }

  /** Upload an entry. Returns its key, or nothing if it stays here for now. */
  async send(entry) {
    clearTimeout(entry.retry);
    const { about, blocks } = entry;
    try {
      if (about.folder.id !== this.folder.id)
        throw new Error(`It belongs to the folder ${about.folder.name}; serve that folder.`);
      const { key, problem } = await api.upload(wavOf(blocks, about.rate), { name: nameOf(about), ...about.cells });
      await this.onStored(key);
      await this.drop(entry);
      if (problem) say(problem, { error: true });
      return key;
    } catch (error) {
      if (!this.entries.has(entry)) return;
      entry.failure = error.message;
      const mayPass = about.folder.id === this.folder.id && error.status !== 400;
      if (mayPass) entry.retry = setTimeout(() => this.send(entry), RETRY_MS);
      this.#show();
    }
  }

  async drop(entry) {
    clearTimeout(entry.retry);
    this.entries.delete(entry);
    await this.#use((store) => store.delete(rangeOf(entry.id))).catch(() => {});
    entry.release();
    this.#show();
  }

  /** Send what closed or reloaded tabs have left. What an open tab holds is taken over when that tab closes. */
  async recover() {
    const keys = await this.#use((store) => store.getAllKeys());
    for (const [id] of keys.filter(([, number]) => number === ABOUT)) {
      navigator.locks.request(id, async () => {
        const [about, ...blocks] = await this.#use((store) => store.getAll(rangeOf(id)));
        if (!about) return;
        await new Promise(async (release) => {
          const entry = { id, about, blocks, release };
          this.entries.add(entry);
          if (!blocks.length) this.drop(entry);
          else if ((await this.send(entry)) && byId("message").hidden) say(`Recovered ${nameOf(about)}.`);
        });
      });
    }
  }

  #put(entry, number, value) {
    this.#use((store) => store.put(value, [entry.id, number])).catch(() => {
      if (!entry.warned) say(NO_COPY, { error: true });
      entry.warned = true;
    });
  }

  async #use(action) {
    const transaction = (await this.database).transaction("recordings", "readwrite");
    const request = action(transaction.objectStore("recordings"));
    transaction.commit(); // at once, since the tab may close before it would commit by itself
    await new Promise((oncomplete, reject) =>
      Object.assign(transaction, { oncomplete, onabort: () => reject(transaction.error) }),
    );
    return request.result;
  }

  #show() {
    const failed = [...this.entries].filter((entry) => entry.failure);
    const signature = failed.map(({ id, failure }) => id + failure).join();
    if (signature !== this.signature) byId("unsent").replaceChildren(...failed.map((entry) => this.#item(entry)));
    this.signature = signature;
    this.onChange();
  }

  #item(entry) {
    const name = nameOf(entry.about);
    const actions = {
      "Try again": () => this.send(entry),
      Download: () => download(wavOf(entry.blocks, entry.about.rate), name),
      Delete: () => confirm(`Delete ${name}? The folder has no copy of it.`) && this.drop(entry),
    };
    const buttons = Object.entries(actions).map(([words, onclick]) => element("button", { onclick }, words));
    return element(
      "li",
      { className: "row" },
      `${name} is kept in this browser, but is not in the folder yet. ${entry.failure}`,
      ...buttons,
    );
  }
}

function nameOf({ cells: { subject, location }, began }) {
  const stamp = new Date(began).toLocaleString("sv").replace(" ", "_").replaceAll(":", "-");
  return `${subject ? [subject, location].filter(Boolean).join("_").replace(/[/\\]/g, "-") : `recording_${stamp}`}.wav`;
}

const rangeOf = (id) => IDBKeyRange.bound([id, ABOUT], [id, Infinity]);

function answerTo(request) {
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}
