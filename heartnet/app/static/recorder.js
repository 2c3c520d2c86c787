// A lossless take from the microphone, with its level and whether a heart is heard.
import * as api from "./api.js";
import { byId, clock, element } from "./dom.js";

// Each of these takes a heart for noise.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, voiceIsolation: false };
const LIVE_SECONDS = 8;
const LIVE_EVERY_MS = 1000;

export class Recorder {
  /** `onFull` is called when the take reaches `mostBytes`. */
  async start(mostBytes, onFull, deviceId) {
    if (this.starting) return;
    this.starting = true;
    try {
      this.stop();
      this.take = await this.#open(deviceId);
    } catch (error) {
      throw new Error(`The microphone cannot be used: ${error.message}`);
    } finally {
      this.starting = false;
    }
    const take = this.take;
    take.meter = setInterval(() => (4 * (take.length + take.rate) > mostBytes ? onFull() : showLevel(take)), 100);
    showRecording(true);
    byId("live").textContent = "Listening…";
    this.#listen(take);
    await listDevices(take.stream.getAudioTracks()[0].getSettings().deviceId);
  }

  /** The take as a WAV file, if one was running. */
  stop() {
    const take = this.take;
    if (!take) return null;
    this.take = null;
    clearInterval(take.meter);
    take.stream.getTracks().forEach((track) => track.stop());
    take.context.close();
    showRecording(false);
    const stamp = new Date().toLocaleString("sv").replace(" ", "_").replaceAll(":", "-");
    return new File([wavHeader(take), ...take.blocks], `take_${stamp}.wav`, { type: "audio/wav" });
  }

  async #open(deviceId) {
    const device = deviceId ? { deviceId: { exact: deviceId } } : {};
    const stream = await navigator.mediaDevices.getUserMedia({ audio: { ...UNPROCESSED, ...device } });
    // At the device's own rate, so that nothing is resampled.
    const context = new AudioContext({ sampleRate: stream.getAudioTracks()[0].getSettings().sampleRate });
    await context.audioWorklet.addModule("/static/capture.js");
    const capture = new AudioWorkletNode(context, "capture");
    const take = { stream, context, rate: context.sampleRate, blocks: [], length: 0 };
    capture.port.onmessage = ({ data }) => {
      take.blocks.push(data);
      take.length += data.length;
    };
    context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
    return take;
  }

  async #listen(take) {
    while (take === this.take) {
      await new Promise((resume) => setTimeout(resume, LIVE_EVERY_MS));
      if (take !== this.take || take.length < 2.5 * take.rate) continue;
      const heard = await api.live(new Blob(last(take, LIVE_SECONDS)), take.rate).catch((error) => error);
      const words = heard.heart_rate ? `A heart is heard: ${Math.round(heard.heart_rate)} bpm` : "No heart is heard";
      const advice = take.clipped ? ". Lower the gain." : "";
      if (take === this.take) byId("live").textContent = heard.message ?? words + advice;
      take.clipped = false;
    }
  }
}

function showRecording(running) {
  byId("recorder").hidden = !running;
  byId("record").textContent = running ? "Stop" : "Record";
}

function last({ blocks, rate }, seconds) {
  return blocks.slice(-Math.ceil((seconds * rate) / (blocks[0]?.length ?? 1)));
}

function showLevel(take) {
  const peak = Math.max(1e-6, ...last(take, 0.5).map((block) => Math.max(...block.map(Math.abs))));
  take.clipped ||= peak > 0.99;
  byId("level").value = 20 * Math.log10(peak);
  byId("elapsed").textContent = clock(take.length / take.rate);
}

async function listDevices(chosen) {
  const devices = (await navigator.mediaDevices.enumerateDevices()).filter(({ kind }) => kind === "audioinput");
  const option = ({ deviceId, label }) => element("option", { value: deviceId, selected: deviceId === chosen }, label);
  byId("device").replaceChildren(...devices.map(option));
}

/** For mono 32-bit floats. */
function wavHeader({ rate, length }) {
  const text = (word) => new TextEncoder().encode(word);
  const [long, short] = [(...values) => Uint32Array.from(values), (...values) => Uint16Array.from(values)];
  const format = [long(16), short(3, 1), long(rate, 4 * rate), short(4, 32)];
  return new Blob([text("RIFF"), long(36 + 4 * length), text("WAVEfmt "), ...format, text("data"), long(4 * length)]);
}
