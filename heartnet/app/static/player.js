// Playback, in pieces that the server prepares.
import * as api from "./api.js";
import { byId, complain } from "./dom.js";

export class Player {
  /** `onTime` is called with the place in the recording while it sounds. */
  constructor(onTime) {
    this.onTime = onTime;
  }

  get looping() {
    return Boolean(this.playing?.loop);
  }

  /** From `start` to `end` seconds of the recording `key`, once or in a `loop`. */
  async play(key, start, end, loop = false) {
    this.stop();
    const playing = (this.playing = { key, start, end, loop });
    this.#showButtons();
    try {
      this.context ??= new AudioContext();
      const buffer = await this.context.decodeAudioData(await api.sound(key, start, end, byId("raised").checked));
      if (playing === this.playing) this.#sound(playing, buffer);
    } catch (error) {
      this.stop();
      complain(error);
    }
  }

  stop() {
    this.playing?.source?.stop();
    this.playing = null;
    this.#showButtons();
  }

  #sound(playing, buffer) {
    const { key, start, end, loop } = playing;
    const began = this.context.currentTime;
    playing.source = new AudioBufferSourceNode(this.context, { buffer, loop });
    playing.source.connect(this.context.destination);
    playing.source.onended = () => {
      if (playing !== this.playing) return;
      if (start + buffer.duration < end - 0.05) this.play(key, start + buffer.duration, end);
      else this.stop();
    };
    playing.source.start();
    const tick = () => {
      if (playing !== this.playing) return;
      const elapsed = Math.max(0, this.context.currentTime - began - (this.context.outputLatency ?? 0));
      this.onTime(start + (loop ? elapsed % buffer.duration : Math.min(elapsed, buffer.duration)));
      requestAnimationFrame(tick);
    };
    tick();
  }

  #showButtons() {
    byId("play").textContent = this.playing ? "Pause" : "Play";
    byId("loop").ariaPressed = this.looping;
  }
}
