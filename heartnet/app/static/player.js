// Playback, in pieces that the server prepares.
import * as api from "./api.js";
import { byId, complain } from "./dom.js";

export class Player {
  /** `onTime` is called with the place in the recording while it sounds. */
  constructor(onTime) {
    Object.assign(this, { onTime, effects: { slow: false, raised: false } });
    byId("volume").oninput = () => this.#setVolume();
  }

  get looping() {
    return Boolean(this.playing?.loop);
  }

  /** From `start` to `end` seconds of the recording `key`, once or in a `loop`. */
  async play(key, start, end, loop = false) {
    this.stop();
    const playing = (this.playing = { key, start, end, loop, effects: { ...this.effects } });
    this.#showButtons();
    try {
      this.#connect();
      const buffer = await this.context.decodeAudioData(await api.sound(key, start, end, playing.effects));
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

  #connect() {
    if (this.context) return;
    this.context = new AudioContext();
    this.volume = new GainNode(this.context);
    this.volume.connect(this.context.destination);
    this.#setVolume();
  }

  #setVolume() {
    if (this.volume) this.volume.gain.value = 10 ** (byId("volume").value / 20);
  }

  #sound(playing, buffer) {
    const { key, start, end, loop, effects } = playing;
    const speed = effects.slow ? 0.5 : 1;
    const reached = start + speed * buffer.duration;
    const began = this.context.currentTime;
    playing.source = new AudioBufferSourceNode(this.context, { buffer, loop });
    playing.source.connect(this.volume);
    playing.source.onended = () => {
      if (playing !== this.playing) return;
      if (reached < end - 0.05) this.play(key, reached, end);
      else this.stop();
    };
    playing.source.start();
    const tick = () => {
      if (playing !== this.playing) return;
      const elapsed = Math.max(0, this.context.currentTime - began - (this.context.outputLatency ?? 0));
      this.onTime(start + speed * (loop ? elapsed % buffer.duration : Math.min(elapsed, buffer.duration)));
      requestAnimationFrame(tick);
    };
    tick();
  }

  #showButtons() {
    byId("play").textContent = this.playing ? "Pause" : "Play";
    byId("loop").ariaPressed = this.looping;
  }
}
