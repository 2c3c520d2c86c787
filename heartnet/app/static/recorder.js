// Starts and stops recordings, which go to the outbox with their patient and location.
import { byId, complain, element, say } from "./dom.js";
import { Intake } from "./intake.js";
import { listMicrophones, openMicrophone } from "./microphone.js";
import { Monitor } from "./monitor.js";

const BLOCK_SECONDS = 0.2; // the most that a closed tab can lose

export class Recorder {
  /** `onBusy` is told when a recording starts or stops, and `onStopped` is given the promise of its key. */
  constructor({ outbox, library, settings, session, onBusy, onStopped }) {
    Object.assign(this, { outbox, library, settings, onBusy, onStopped });
    const unsent = () =>
      [...outbox.entries].filter(
        (entry) => entry !== this.running?.entry && entry.about.folder.id === outbox.folder.id,
      );
    this.intake = new Intake(session, {
      recordings: () => [...library.recordings, ...unsent().map(({ about }) => about.cells)],
      onChange: () => {
        if (this.running) outbox.describe(this.running.entry, this.intake.cells);
        this.show();
      },
    });
    byId("discard").onclick = () => this.#discard();
    byId("device").onchange = () => this.#changeDevice();
    navigator.mediaDevices.ondevicechange = () => this.#listDevices();
    this.#listDevices();
    this.show();
  }

  /** Record, stop, or go on to the next patient, whichever is due. */
  proceed() {
    if (this.running) this.#keep();
    else if (this.intake.isFinished) byId("new-patient").click();
    else this.#start().catch(complain);
  }

  show() {
    const { subject, location } = this.intake.cells;
    const isRunning = Boolean(this.running);
    this.intake.isRecording = byId("new-patient").disabled = isRunning;
    this.intake.show();
    byId("recorder").classList.toggle("running", isRunning);
    byId("discard").disabled = !isRunning;
    byId("record").textContent = isRunning
      ? "Stop and keep"
      : this.intake.isFinished
        ? "Next patient"
        : `Record ${location}`;
    byId("stage").firstChild.textContent = ["Recording", subject && `patient ${subject}`, location]
      .filter(Boolean)
      .join(" · ");
  }

  async #start() {
    if (this.isStarting) return;
    this.isStarting = true;
    this.onBusy(true); // before the microphone opens, which can take seconds
    try {
      const microphone = await openMicrophone(this.settings.get("microphone"));
      const entry = this.outbox.begin(microphone.rate, this.intake.cells);
      this.running = { microphone, entry, monitor: new Monitor(microphone.rate), pending: [] };
      microphone.onSamples = (samples) => this.#add(samples);
      microphone.onEnded = () => {
        this.#keep({ advance: false });
        say("The microphone was disconnected. The recording so far is kept.", { error: true });
      };
      this.#listDevices(microphone.deviceId);
    } catch (error) {
      this.onBusy(false);
      throw new Error(`The microphone cannot be used: ${error.message}`);
    } finally {
      this.isStarting = false;
      this.show();
    }
  }

  #add(samples) {
    const { microphone, monitor, pending } = this.running;
    monitor.add(samples);
    if (pending.push(samples) * samples.length >= BLOCK_SECONDS * microphone.rate) this.#flush();
    if (4 * (monitor.length + microphone.rate) > this.library.upload_bytes) this.#keep();
  }

  #flush() {
    const parts = this.running.pending.splice(0);
    if (parts.length) this.outbox.add(this.running.entry, Float32Array.from(parts.flatMap((part) => [...part])));
  }

  #stop() {
    const { microphone, monitor, entry } = this.running;
    this.#flush();
    microphone.onSamples = microphone.onEnded = this.running = null;
    microphone.close();
    monitor.stop();
    this.onBusy(false);
    this.show();
    return entry;
  }

  #keep({ advance = true } = {}) {
    this.onStopped(this.outbox.send(this.#stop()));
    if (advance) this.intake.advance();
  }

  #discard() {
    const discarded = this.#stop();
    this.outbox.drop(discarded);
    const undo = () => {
      const entry = this.outbox.begin(discarded.about.rate, discarded.about.cells);
      for (const block of discarded.blocks) this.outbox.add(entry, block);
      this.onStopped(this.outbox.send(entry));
    };
    say("The recording is discarded.", { remedies: { Undo: undo } });
  }

  #changeDevice() {
    this.settings.set("microphone", byId("device").value);
    if (!this.running) return;
    this.#keep({ advance: false });
    this.#start().catch(complain);
  }

  async #listDevices(chosen = this.running?.microphone.deviceId ?? this.settings.get("microphone")) {
    const option = ({ deviceId, label }) =>
      element("option", { value: deviceId, selected: deviceId === chosen }, label || "Default microphone");
    const devices = await listMicrophones();
    byId("device").replaceChildren(
      ...(devices.length ? devices : [{ deviceId: "", label: "No microphone" }]).map(option),
    );
  }
}
