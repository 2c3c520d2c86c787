// Paints the canvases. A scene is {start, end, seconds, states, suggested, murmur, plotData, selection, boundary,
// cursor, topHz}.
import { clock } from "./dom.js";
import { NAMES, UNUSABLE, reviewedSpans, rowAt } from "./states.js";

const LANE = 22;
const MODEL_LANE = 7;
const BEAT_LANE = 15;
const MURMUR_LANE = 5;
const AXIS = 20;
const MOST_ROWS_A_PIXEL = 0.4;
const TICKS = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200, 1800];
const SHADES = [
  [12, 14, 38],
  [70, 28, 110],
  [176, 54, 104],
  [246, 136, 62],
  [252, 246, 180],
];

const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`);
const STATE_COLOURS = NAMES.map((_, state) => colour(`state-${state}`));

const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (SHADES.length - 1);
  const [from, to] = [SHADES[Math.floor(place)], SHADES[Math.floor(place) + 1]];
  return [...from.map((part, index) => Math.round(part + (place % 1) * (to[index] - part))), 255];
});

/** The server's shades, as an image that can be stretched. */
export function spectrogramOf({ shades, bands, low }) {
  const bytes = atob(shades);
  const image = new ImageData(low.length, bands);
  for (let index = 0; index < bytes.length; index++) {
    image.data.set(PALETTE[bytes.charCodeAt(index)], 4 * index);
  }
  const canvas = new OffscreenCanvas(low.length, bands);
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

export function drawPlot(canvas, scene) {
  const [pen, width, height] = prepared(canvas);
  const x = (time) => ((time - scene.start) / (scene.end - scene.start)) * width;
  const [top, bottom] = [MODEL_LANE + 2 + LANE, height - AXIS];
  const split = Math.round(top + 0.55 * (bottom - top));
  const [states, suggested] = [scene.states, scene.suggested].map((rows) => visible(rows, scene, width));
  fillRows(pen, suggested, x, 0, MODEL_LANE, 0.55);
  fillRows(pen, states, x, top - LANE, LANE, 0.25);
  fillRows(
    pen,
    states.filter((row) => row[3]),
    x,
    top - LANE,
    LANE,
    1,
  );
  fillRows(pen, states, x, top, split - top, 0.16);
  nameRows(pen, states, x, width, top - LANE / 2);
  if (scene.plotData) {
    const { start, end, image } = scene.plotData;
    drawWave(pen, scene.plotData, x, top, split);
    pen.drawImage(image, x(start), split, x(end) - x(start), bottom - split);
  }
  drawMurmur(pen, scene, x, split);
  drawAxes(pen, scene, x, width, split, bottom);
  if (scene.selection) {
    const [from, to] = scene.selection.map(x);
    pen.fillStyle = "#1f5fa840";
    pen.fillRect(from, top - LANE, to - from, bottom - top + LANE);
  }
  if (scene.boundary) line(pen, x(scene.states[scene.boundary][0]), top - LANE, split, colour("accent"), 3);
  line(pen, x(scene.cursor), 0, split, colour("ink"), 1.5);
  line(pen, x(scene.cursor), split, bottom, "#fff", 1.5);
}

export function drawOverview(canvas, scene) {
  const [pen, width, height] = prepared(canvas);
  const x = (time) => (time / scene.seconds) * width;
  pen.fillStyle = colour("tint");
  pen.fillRect(0, 0, width, height);
  fillRows(
    pen,
    scene.states.filter((row) => row[2] === UNUSABLE),
    x,
    0,
    height,
    0.5,
  );
  pen.fillStyle = colour("good");
  for (const [start, end] of reviewedSpans(scene.states))
    pen.fillRect(x(start), height - 6, x(end) - x(start) + 0.5, 6);
  pen.fillStyle = colour("murmur");
  for (const [start, end] of scene.murmur) pen.fillRect(x(start), 0, Math.max(x(end) - x(start), 1), 6);
  Object.assign(pen, { strokeStyle: colour("accent"), lineWidth: 2 });
  pen.strokeRect(x(scene.start) + 1, 1, Math.max(x(scene.end) - x(scene.start) - 2, 2), height - 2);
  line(pen, x(scene.cursor), 0, height, colour("ink"), 1);
}

/** The spectrogram of the average `beat`, below its states and above where its murmur lies. */
export function drawBeat(canvas, beat, showsMurmur) {
  const [pen, width, height] = prepared(canvas);
  const { states_ms: states, bins_ms: bins, bands_hz: bands, shades, murmur } = beat;
  const [top, bottom] = [BEAT_LANE, height - MURMUR_LANE - 1];
  const x = (ms) => Math.round((ms / states.at(-1)) * width);
  const y = (hz) => Math.round(bottom - ((hz - bands[0]) / (bands.at(-1) - bands[0])) * (bottom - top));
  shades.forEach((levels, bin) => {
    const [left, across] = [x(bins[bin]), x(bins[bin + 1]) - x(bins[bin])];
    levels.forEach((level, band) => {
      pen.fillStyle = `rgb(${PALETTE[level].slice(0, 3)})`;
      pen.fillRect(left, y(bands[band + 1]), across, y(bands[band]) - y(bands[band + 1]));
    });
    pen.fillStyle = colour("murmur");
    if (showsMurmur && murmur[bin]) pen.fillRect(left, bottom + 1, across, MURMUR_LANE);
  });
  const rows = [1, 2, 3, 4].map((state) => [states[state - 1], states[state], state]);
  pen.font = "11px system-ui, sans-serif";
  fillRows(pen, rows, x, 0, top, 0.25);
  nameRows(pen, rows, x, width, top / 2 + 1);
  Object.assign(pen, { textAlign: "right", fillStyle: "#fff" });
  for (const hertz of [200, 400]) pen.fillText(`${hertz} Hz`, width - 3, y(hertz));
}

/** The [lowest, highest] samples of the newest `peaks`, of which the canvas has room for `columns`. */
export function drawLive(canvas, peaks, columns) {
  const [pen, width, height] = prepared(canvas);
  const scale = 100 / Math.max(1e-3, ...peaks.flat().map(Math.abs));
  const [low, high] = [0, 1].map((side) => peaks.map((column) => scale * column[side]));
  drawWave(
    pen,
    { start: columns - peaks.length, end: columns, low, high },
    (column) => (column / columns) * width,
    0,
    height,
  );
}

function drawMurmur(pen, { murmur, start, end }, x, bottom) {
  Object.assign(pen, { fillStyle: colour("murmur"), textAlign: "left" });
  const spans = murmur.filter(([from, to]) => to > start && from < end);
  for (const [from, to] of spans) pen.fillRect(x(from), bottom - MURMUR_LANE - 1, x(to) - x(from), MURMUR_LANE);
  if (spans.length) pen.fillText("murmur", Math.max(x(spans[0][0]), 2), bottom - MURMUR_LANE - 9);
}

function prepared(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });
  return [pen, width, height];
}

/** From far away, only what is unusable can be told apart. */
function visible(rows, { start, end }, width) {
  const shown = rows.slice(rowAt(rows, start), rowAt(rows, end) + 1);
  return shown.length > MOST_ROWS_A_PIXEL * width ? shown.filter((row) => row[2] === UNUSABLE) : shown;
}

function fillRows(pen, rows, x, top, height, opacity) {
  pen.globalAlpha = opacity;
  for (const [start, end, state] of rows) {
    pen.fillStyle = STATE_COLOURS[state];
    pen.fillRect(x(start), top, x(end) - x(start), height);
  }
  pen.globalAlpha = 1;
}

function nameRows(pen, rows, x, width, y) {
  pen.textAlign = "center";
  for (const [start, end, state, isReviewed] of rows) {
    const [left, right] = [Math.max(x(start), 0), Math.min(x(end), width)];
    pen.fillStyle = !isReviewed ? colour("quiet") : state % 2 ? "#fff" : colour("ink");
    if (right - left > pen.measureText(NAMES[state]).width + 2) pen.fillText(NAMES[state], (left + right) / 2, y);
  }
}

function drawWave(pen, { start, end, low, high }, x, top, bottom) {
  const across = (column) => x(start + ((column + 0.5) / low.length) * (end - start));
  const y = (percent) => (top + bottom) / 2 - (percent / 210) * (bottom - top);
  pen.beginPath();
  high.forEach((value, column) => pen.lineTo(across(column), y(value)));
  low.toReversed().forEach((value, back) => pen.lineTo(across(low.length - 1 - back), y(value)));
  Object.assign(pen, { fillStyle: colour("ink"), strokeStyle: colour("ink"), lineWidth: 0.7, lineJoin: "bevel" });
  pen.fill();
  pen.stroke();
}

function drawAxes(pen, { start, end, topHz }, x, width, split, bottom) {
  Object.assign(pen, { textAlign: "left", fillStyle: "#fff" });
  for (const hertz of [200, 400]) pen.fillText(`${hertz} Hz`, 5, bottom - (hertz / topHz) * (bottom - split));
  const step = TICKS.find((tick) => (tick / (end - start)) * width > 70) ?? TICKS.at(-1);
  for (let tick = Math.ceil(start / step); tick * step < end; tick++) {
    const text = clock(tick * step, step < 0.1 ? 2 : step < 1 ? 1 : 0);
    line(pen, x(tick * step), bottom, bottom + AXIS - 4, colour("line"), 1);
    pen.fillStyle = colour("quiet");
    if (x(tick * step) + pen.measureText(text).width + 4 < width) pen.fillText(text, x(tick * step) + 4, bottom + 11);
  }
}

function line(pen, x, top, bottom, fill, width) {
  pen.fillStyle = fill;
  pen.fillRect(x - width / 2, top, width, bottom - top);
}
