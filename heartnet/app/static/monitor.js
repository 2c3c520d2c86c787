// What is shown while recording: the waveform, the level, and whether a heart sound is detected.
import * as api from "./api.js";
import { byId, clock } from "./dom.js";
import { drawLive } from "./drawing.js";

const DRAWN_SECONDS = 4;
const DETECTED_SECONDS = 8;
const DETECT_EVERY_MS = 1000;
const PEAKS_A_SECOND = 100;

export class Monitor {
  constructor(rate) {
    Object.assign(this, { rate, recent: [], length: 0, peaks: [], isRunning: true });
    byId("live").textContent = "Detecting heart sounds…";
    this.timer = setInterval(() => this.#draw(), 50);
    this.#detect();
  }

  add(samples) {
    for (const value of samples) {
      const opensColumn = this.length++ % Math.round(this.rate / PEAKS_A_SECOND) === 0;
      if (opensColumn) this.peaks.push([value, value]);
      const column = this.peaks.at(-1);
      [column[0], column[1]] = [Math.min(column[0], value), Math.max(column[1], value)];
    }
    if (this.recent.push(samples) * samples.length > DETECTED_SECONDS * this.rate) this.recent.shift();
  }

  stop() {
    this.isRunning = false;
    clearInterval(this.timer);
    drawLive(byId("live-wave"), [], 1);
    byId("level").value = -60;
    byId("live").textContent = byId("elapsed").textContent = "";
  }

  #draw() {
    this.peaks = this.peaks.slice(-DRAWN_SECONDS * PEAKS_A_SECOND);
    drawLive(byId("live-wave"), this.peaks, DRAWN_SECONDS * PEAKS_A_SECOND);
    const peak = Math.max(
      1e-6,
      ...this.peaks
        .slice(-PEAKS_A_SECOND / 2)
        .flat()
        .map(Math.abs),
    );
    this.clipped ||= peak > 0.99;
    byId("level").value = 20 * Math.log10(peak);
    byId("elapsed").textContent = clock(this.length / this.rate);
  }

  async #detect() {
    while (this.isRunning) {
      await new Promise((resume) => setTimeout(resume, DETECT_EVERY_MS));
      if (!this.isRunning || this.length < 2.5 * this.rate) continue;
      const found = await api.live(new Blob(this.recent), this.rate).catch(() => null);
      const bpm = Math.round(found?.heart_rate);
      const words = bpm
        ? `Heart sound detected: ${bpm} bpm`
        : found
          ? "No heart sound detected"
          : "No server; still recording";
      if (this.isRunning) byId("live").textContent = words + (this.clipped ? ". Lower the gain." : "");
      this.clipped = false;
    }
  }
}
