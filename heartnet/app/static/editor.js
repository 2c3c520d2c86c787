// The open recording: its plot, its playback, the edits of its states, and the cards below them.
import * as api from "./api.js";
import { byId, clamp, complain, say, setTag } from "./dom.js";
import { FIELDS } from "./draft.js";
import { Finding } from "./findings.js";
import { Form } from "./form.js";
import { Player } from "./player.js";
import { Plot } from "./plot.js";
import { S1, beatAt, confirmed, marked, moved, reviewedSpans, rowAt, swapped, withoutReview } from "./states.js";

const PREDICT_AFTER_MS = 250;

export class Editor {
  /** `onChoose` opens another recording's key. */
  constructor({ library, drafts, blind, onChoose }) {
    Object.assign(this, {
      library,
      drafts,
      blind,
      form: new Form(() => this.update()),
      finding: new Finding(onChoose),
    });
    this.plot = new Plot({ onEdit: () => this.update(), onSeek: (time) => this.seek(time) });
    this.player = new Player((time) => this.plot.point(time));
    for (const button of document.querySelectorAll(".state")) button.onclick = () => this.mark(+button.dataset.state);
  }

  show(recording) {
    this.player.stop();
    Object.assign(this, { recording, draft: this.drafts.of(recording) });
    byId("welcome").hidden = true;
    byId("work").hidden = false;
    byId("name").textContent = recording.name;
    document.title = `${recording.name} · heartnet`;
    this.form.open(this.draft);
    this.plot.show(recording, this.draft, this.library.top_hz);
    this.replace(recording);
  }

  close() {
    this.player.stop();
    this.recording = null;
    byId("work").hidden = true;
    byId("welcome").hidden = false;
    document.title = "heartnet";
  }

  /** The server has sent a `recording` again. Its prediction is from the saved states. */
  replace(recording) {
    if (recording.key !== this.recording?.key) return;
    this.recording = recording;
    this.prediction = { details: recording, states: this.draft.base.states };
    this.update();
  }

  /** The list is new. If it shows that the open recording was saved elsewhere, fetch that again. */
  async catchUp() {
    this.update();
    const { recording, draft } = this;
    const row = recording && this.library.recordings.find(({ key }) => key === recording.key);
    if (!row || FIELDS.every((name) => (row[name] ?? "") === draft.base[name])) return;
    const again = await api.open(row.key).catch(() => null);
    if (!again || recording !== this.recording) return;
    draft.rebase(again);
    this.replace(again);
  }

  update() {
    const { recording, draft, plot, library, blind } = this;
    const patient = recording && library.patientOf(recording.key);
    if (!patient) return this.recording && this.close();
    this.drafts.keep(recording.key);
    this.form.offer(library.keys, [...new Set(library.recordings.flatMap(({ label }) => label || []))]);
    this.form.show(patient);
    this.#showStates();
    const [isHidden, isStale] = [blind.hides(patient), this.#predictAgain()];
    if (!isHidden) blind.shown([recording]);
    this.finding.show(recording, this.prediction.details, patient, { isHidden, isStale, isSaved: !draft.edits.states });
    plot.murmur = (!isHidden && !isStale && this.prediction.details.murmur_spans) || [];
    plot.draw();
    library.render();
  }

  toggleEffect(name) {
    byId(name).ariaPressed = this.player.effects[name] = !this.player.effects[name];
    this.seek(this.plot.cursor);
  }

  seek(time) {
    this.plot.point(time);
    if (this.player.looping) this.#loop();
    else if (this.player.playing) this.#play();
  }

  togglePlay() {
    if (this.player.playing) this.player.stop();
    else this.#play();
  }

  toggleLoop() {
    if (this.player.looping) this.player.stop();
    else this.#loop();
  }

  /** To the next or previous S1; by a second where there is none. */
  stepBeat(step) {
    const { states, cursor } = this.plot;
    const now = this.player.looping ? this.player.playing.start : cursor;
    const beyond = ([start, , state]) => state === S1 && step * (start - now) > 0.001;
    this.plot.selection = this.player.looping ? null : this.plot.selection;
    this.seek((step > 0 ? states.find(beyond) : states.findLast(beyond))?.[0] ?? now + step);
  }

  stepBoundary(step) {
    const { states, cursor } = this.plot;
    if (states.length < 2) return;
    const row = rowAt(states, cursor);
    this.plot.boundary = clamp(step > 0 || states[row][0] === cursor ? row + step : row, 1, states.length - 1);
    this.plot.point(states[this.plot.boundary][0]);
  }

  nudge(seconds) {
    const { states, boundary } = this.plot;
    if (!boundary) return say("Choose a boundary first, with [ and ].");
    this.#change(moved(states, boundary, states[boundary][0] + seconds));
    this.plot.point(this.draft.states[boundary][0]);
  }

  /** Begin a selection at the cursor, or end it there. Its other end is the recording's until that is set too. */
  selectEdge(isStart) {
    const { cursor, selection, seconds } = this.plot;
    this.plot.select(cursor, isStart ? seconds : (selection?.[0] ?? 0));
    this.update();
  }

  deselect() {
    Object.assign(this.plot, { selection: null, boundary: 0 });
    this.update();
  }

  mark(state) {
    if (!this.plot.selection) return say("Select a stretch first: drag across it, or press I and O.");
    this.draft.change(marked(this.draft.states, this.plot.selection, state));
    this.deselect();
  }

  swap() {
    this.#change(swapped(this.draft.states, this.plot.selection ?? [0, Infinity]));
  }

  /** Only what the user can see is confirmed. */
  confirm() {
    const { selection, start, end } = this.plot;
    this.draft.change(confirmed(this.draft.states, selection ?? [start, end]));
    this.deselect();
  }

  revert() {
    this.draft.revert();
    this.update();
  }

  undo() {
    this.draft.undo();
    this.update();
  }

  redo() {
    this.draft.redo();
    this.update();
  }

  #showStates() {
    const { draft, plot, recording } = this;
    byId("marks").hidden = !plot.selection;
    byId("about-states").hidden = Boolean(plot.selection);
    byId("confirm").textContent = plot.selection ? "Confirm selection" : "Confirm states in view";
    byId("undo").disabled = !draft.past.length;
    byId("redo").disabled = !draft.future.length;
    const spans = reviewedSpans(draft.states);
    const share = spans.reduce((sum, [start, end]) => sum + end - start, 0) / recording.seconds;
    const isWhole = spans.length === draft.states.length;
    const reviewed = isWhole
      ? "all reviewed"
      : spans.length
        ? `${clamp(Math.round(100 * share), 1, 99)}% reviewed`
        : "not reviewed";
    if (draft.edits.states) setTag(byId("origin"), `Unsaved states, ${reviewed}`, "unsaved");
    else
      setTag(
        byId("origin"),
        `${draft.base.isFile ? "Saved states" : "The model's states"}, ${reviewed}`,
        isWhole ? "saved" : "",
      );
  }

  /** If the prediction is from other states than the draft's, ask for a new one, and return true. */
  #predictAgain() {
    const [{ key }, { states }] = [this.recording, this.draft];
    const [now, before] = [states, this.prediction.states].map((rows) => JSON.stringify(withoutReview(rows)));
    clearTimeout(this.predicting);
    if (now === before) return false;
    this.predicting = setTimeout(async () => {
      const details = await api.predict(key, withoutReview(states)).catch(complain);
      if (!details || key !== this.recording?.key || states !== this.draft.states) return;
      this.prediction = { details, states };
      this.update();
    }, PREDICT_AFTER_MS);
    return true;
  }

  #change(states) {
    this.draft.change(states);
    this.update();
  }

  #play() {
    const { key, cursor, seconds } = this.plot;
    this.player.play(key, cursor > seconds - 0.1 ? 0 : cursor, seconds);
  }

  #loop() {
    const stretch = this.plot.selection ?? beatAt(this.draft.states, this.plot.cursor);
    if (stretch) this.player.play(this.plot.key, ...stretch, true);
    else say("There is no beat to loop. Select a stretch, and loop that.");
  }
}
