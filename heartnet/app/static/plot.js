// The stretch of the recording that is in view, and what the pointer does to it.
import * as api from "./api.js";
import { byId, clamp, clock, complain } from "./dom.js";
import { drawOverview, drawPlot, spectrogramOf } from "./drawing.js";
import { moved, rowAt } from "./states.js";

const NARROWEST = 0.25;
const PIXELS_A_SECOND = 190;
const LEAST_DRAG = 4;

export class Plot {
  /** `onEdit` is called when the states or the selection change, and `onSeek` when the cursor is put somewhere. */
  constructor({ onEdit, onSeek }) {
    Object.assign(this, { onEdit, onSeek, canvas: byId("plot"), overview: byId("overview") });
    this.canvas.onpointerdown = (event) => this.#press(event);
    this.canvas.onpointermove = (event) => this.#hover(event);
    this.canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    this.overview.onpointerdown = (event) => {
      const centre = (at) => this.look(shareOf(this.overview, at) * this.seconds - this.span / 2, this.span);
      centre(event);
      follow(this.overview, event, centre);
    };
    new ResizeObserver(() => this.canvas.clientWidth && this.look(this.start, this.span)).observe(this.canvas);
  }

  show({ key, seconds, suggested }, draft, topHz) {
    Object.assign(this, { key, seconds, draft, topHz, suggested: suggested.states });
    Object.assign(this, { plotData: null, selection: null, boundary: 0, murmur: [] });
    const span = Math.max(this.canvas.clientWidth / PIXELS_A_SECOND, 3);
    const firstBeat = draft.states.find((row) => row[2])?.[0] ?? 0;
    this.look(firstBeat < span / 2 ? 0 : firstBeat - 0.5, span);
    this.cursor = this.start;
  }

  get span() {
    return this.end - this.start;
  }

  get states() {
    return this.draft.states;
  }

  look(start, span) {
    span = Math.min(Math.max(span, NARROWEST), this.seconds);
    this.start = clamp(start, 0, this.seconds - span);
    this.end = this.start + span;
    this.draw();
    this.#fetch();
  }

  zoom(factor, about = clamp(this.cursor, this.start, this.end)) {
    const span = clamp(this.span * factor, NARROWEST, this.seconds);
    this.look(about - ((about - this.start) * span) / this.span, span);
  }

  /** Put the cursor at `time`, and keep it in view. */
  point(time) {
    this.cursor = clamp(time, 0, this.seconds);
    if (this.cursor < this.start || this.cursor > this.end) this.look(this.cursor - 0.1 * this.span, this.span);
    this.draw();
  }

  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      if (!this.canvas.clientWidth) return; // it was closed meanwhile
      if (this.boundary >= this.states.length) this.boundary = 0;
      drawPlot(this.canvas, this);
      drawOverview(this.overview, this);
      Object.assign(this.canvas.dataset, { start: this.start, end: this.end, ready: this.plotData?.key ?? "" });
      byId("time").textContent = `${clock(this.cursor, 2)} of ${clock(this.seconds)}`;
    });
  }

  /** One request at a time. The last plot is stretched until the next has come. */
  async #fetch() {
    this.outdated = true;
    if (this.fetching) return;
    this.fetching = true;
    while (this.outdated) {
      this.outdated = false;
      const key = this.key;
      const columns = Math.round(this.canvas.clientWidth * devicePixelRatio);
      const plotData = await api.plotData(key, this.start, this.end, columns).catch(complain);
      if (plotData && key === this.key) this.plotData = { ...plotData, key, image: spectrogramOf(plotData) };
      this.draw();
    }
    this.fetching = false;
  }

  #timeOf(event) {
    return this.start + shareOf(this.canvas, event) * this.span;
  }

  /** The boundary within reach of the pointer, or 0. Between close ones, room is left to begin a selection. */
  #boundaryAt(event) {
    const time = this.#timeOf(event);
    const row = rowAt(this.states, time);
    const [start, end] = this.states[row];
    const pixel = this.span / this.canvas.clientWidth;
    const reach = Math.min((event.pointerType === "touch" ? 14 : 6) * pixel, (end - start) / 2.5);
    if (end - start < 3 * pixel) return 0;
    if (time - start <= reach) return row;
    return end - time <= reach && row + 1 < this.states.length ? row + 1 : 0;
  }

  #hover(event) {
    if (!event.buttons) this.canvas.style.cursor = this.#boundaryAt(event) ? "col-resize" : "crosshair";
  }

  #press(press) {
    if (press.button) return;
    const [draft, before, pressed] = [this.draft, this.states, this.#timeOf(press)];
    let dragged = false;
    Object.assign(this, { boundary: this.#boundaryAt(press), selection: null });
    const move = (event) => {
      dragged ||= Math.abs(event.clientX - press.clientX) >= (this.boundary ? 1 : LEAST_DRAG);
      const time = this.#timeOf(event);
      if (dragged && this.boundary) draft.states = moved(before, this.boundary, time);
      else if (dragged) this.select(pressed, time);
      this.draw();
    };
    follow(this.canvas, press, move, () => {
      if (dragged && this.boundary) draft.change(draft.states, before);
      if (!dragged) this.onSeek(pressed);
      this.onEdit();
    });
  }

  select(one, other) {
    this.selection = Math.abs(one - other) < 0.005 ? null : [Math.min(one, other), Math.max(one, other)];
  }

  #wheel(event) {
    const sideways = event.shiftKey ? event.deltaY || event.deltaX : event.deltaX;
    event.preventDefault();
    if (event.shiftKey || Math.abs(sideways) > Math.abs(event.deltaY)) {
      this.look(this.start + (sideways / this.canvas.clientWidth) * this.span, this.span);
    } else {
      this.zoom(Math.exp(clamp(event.deltaY, -100, 100) / 400), this.#timeOf(event));
    }
  }
}

function shareOf(canvas, event) {
  return clamp((event.clientX - canvas.getBoundingClientRect().left) / canvas.clientWidth, 0, 1);
}

function follow(canvas, press, move, release = () => {}) {
  canvas.setPointerCapture(press.pointerId);
  canvas.addEventListener("pointermove", move);
  canvas.onpointerup = canvas.onpointercancel = () => {
    canvas.removeEventListener("pointermove", move);
    canvas.onpointerup = canvas.onpointercancel = null;
    release();
  };
}
