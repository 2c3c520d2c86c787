// Lossless capture from a microphone.

// Each of these would treat heart sounds as noise.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false, voiceIsolation: false };

/** Open the device with this id, or the default if that is gone. Set the result's `onSamples` and `onEnded`. */
export async function openMicrophone(deviceId) {
  const ask = (device) => navigator.mediaDevices.getUserMedia({ audio: { ...UNPROCESSED, ...device } });
  const isListed = (await listMicrophones()).some((device) => deviceId && device.deviceId === deviceId);
  const stream = await ask(isListed ? { deviceId: { exact: deviceId } } : {});
  const [track] = stream.getAudioTracks();
  // At the device's own rate, so that nothing is resampled.
  const context = new AudioContext({ sampleRate: track.getSettings().sampleRate });
  const close = () => {
    track.stop();
    context.close();
  };
  const microphone = { rate: context.sampleRate, deviceId: track.getSettings().deviceId, close };
  await context.audioWorklet.addModule(await captureModule);
  const capture = new AudioWorkletNode(context, "capture");
  capture.port.onmessage = ({ data }) => microphone.onSamples?.(data);
  track.onended = () => microphone.onEnded?.();
  context.createMediaStreamSource(stream).connect(capture).connect(context.destination);
  return microphone;
}

export async function listMicrophones() {
  return (await navigator.mediaDevices.enumerateDevices()).filter(({ kind }) => kind === "audioinput");
}

/** A mono WAV file of 32-bit floats. */
export function wavOf(blocks, rate) {
  const bytes = blocks.reduce((sum, block) => sum + block.byteLength, 0);
  const text = (word) => new TextEncoder().encode(word);
  const [long, short] = [(...values) => Uint32Array.from(values), (...values) => Uint16Array.from(values)];
  const format = [long(16), short(3, 1), long(rate, 4 * rate), short(4, 32)];
  const header = [text("RIFF"), long(36 + bytes), text("WAVEfmt "), ...format, text("data"), long(bytes)];
  return new Blob([...header, ...blocks], { type: "audio/wav" });
}

// Fetched at once and held, so that a recording can begin while the server is down.
const captureModule = fetch("/static/capture.js").then(async (response) => URL.createObjectURL(await response.blob()));
