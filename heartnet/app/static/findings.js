// The card with the model's prediction: in words, as the average beat, and on the patient's chest.
import * as api from "./api.js";
import { Chest, OTHER, placeOf } from "./chest.js";
import { byId, clock, counted, element } from "./dom.js";
import { drawBeat } from "./drawing.js";

const MOST_STRETCHES = 8;
const SOUND_NAMES = { s3: "S3", s4: "S4", click: "click" };
const BY_CONCERN = ["present", "unsure", "absent"];

export class Finding {
  /** `onChoose` opens the key of a recording at another location. */
  constructor(onChoose) {
    this.chest = new Chest("heard", (name) => onChoose(this.#at(name).key));
    new ResizeObserver(() => this.drawBeat?.()).observe(byId("beat"));
  }

  /** Show the `details` of the prediction for a `recording` of this `patient`. */
  show(recording, details, patient, { isHidden, isStale, isSaved }) {
    Object.assign(this, { patient, isHidden });
    const { findings, prediction, corrected, average_beat: beat } = details;
    let [headline, facts] = [
      details.headline,
      findings ? ofFindings(findings, details.caution) : ofPrediction(prediction),
    ];
    if (isHidden) [headline, facts] = ["Hidden until labelled", [["Heart rate", rate(findings ?? prediction)]]];
    else if (isStale) [headline, facts] = ["Predicting again…", []];
    else if (corrected) facts.unshift(["Uncorrected", recording.suggested.headline]);
    Object.assign(byId("headline"), { textContent: headline, className: findings ? "worded" : "" });
    const basis = element("b", {}, `from ${isSaved ? "the saved" : "your corrected"} states`);
    byId("basis").replaceChildren("The model's prediction ", corrected && !isStale && !isHidden ? basis : "");
    const term = ([name, value]) => (value ? [element("dt", {}, name), element("dd", {}, value)] : []);
    byId("facts").replaceChildren(...facts.flatMap(term));
    const advice = [...recording.warnings, ...(isHidden ? details.blind_advice : details.advice)];
    byId("advice").replaceChildren(...advice.map((line) => element("li", {}, line)));
    byId("beat-figure").hidden = !beat;
    byId("beat-caption").textContent = beat && `Average of ${counted(beat.beats, "beat")}`;
    this.drawBeat = beat && (() => drawBeat(byId("beat"), beat, !isHidden));
    this.drawBeat?.();
    this.#showPatient(recording);
  }

  #showPatient({ key, saved }) {
    const { patient, isHidden } = this;
    byId("heard").hidden = !patient.rows.some((row) => row.location);
    this.chest.show(saved.location && placeOf(saved.location), (name) => {
      const row = this.#at(name);
      if (!row) return { disabled: true, hidden: name === OTHER, words: "not recorded" };
      return isHidden ? {} : { kind: BY_CONCERN.includes(row.suggestion) ? row.suggestion : "", words: row.suggestion };
    });
    byId("person-finding").textContent = !isHidden && patient.headline ? `Patient: ${patient.headline}` : "";
    Object.assign(byId("report"), { hidden: isHidden, href: api.reportAddress(key) });
  }

  /** Of the patient's recordings at a location, the one of most concern. */
  #at(name) {
    const rows = this.patient.rows.filter((row) => row.location && placeOf(row.location) === name);
    const concern = (row) =>
      BY_CONCERN.includes(row.suggestion) && !this.isHidden ? BY_CONCERN.indexOf(row.suggestion) : 3;
    return rows.sort((one, other) => concern(one) - concern(other))[0];
  }
}

const percent = (share) => `${Math.round(100 * share)}%`;
const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : percent(share));
const rate = ({ heart_rate, rhythm }) =>
  heart_rate && [`${Math.round(heart_rate)} bpm`, rhythm].filter(Boolean).join(", ");

function extraSounds(sounds) {
  const named = (answer) =>
    Object.entries(SOUND_NAMES).flatMap(([key, name]) => (sounds[key].answer === answer ? name : []));
  const told = (answer) => named(answer).length && `${named(answer).join(", ")} ${answer}`;
  return BY_CONCERN.map(told).filter(Boolean).join("; ");
}

function ofFindings(findings, caution) {
  const { murmur, beats, usable_share, durations_ms: ms, stretches } = findings;
  const differing = stretches.filter((stretch) => stretch.murmur.answer !== murmur.answer);
  const told = (stretch) => `${clock(stretch.start)} to ${clock(stretch.end)} ${stretch.murmur.answer}`;
  const listed = (murmur.answer === "present" && differing.length ? stretches : differing).map(told);
  return [
    ["Reason", murmur.reason],
    ["Murmur", murmur.probability !== null && `probability ${chance(murmur.probability)}`],
    ["Note", murmur.answer === "absent" && "No murmur does not mean a healthy heart."],
    ["Heart rate", rate(findings)],
    ["Extra sounds", beats && extraSounds(findings.extra_sounds)],
    ["Caution", caution],
    ["Detected", beats && `${beats} beats, ${percent(usable_share)} of the time`],
    ["Durations", beats && `S1 ${ms.s1}, systole ${ms.systole}, S2 ${ms.s2}, diastole ${ms.diastole} ms`],
    ["By stretch", listed.slice(0, MOST_STRETCHES).join("; ") + (listed.length > MOST_STRETCHES ? "; …" : "")],
  ];
}

function ofPrediction(prediction) {
  const classes = Object.entries(prediction.probabilities).map(([name, share]) => [name, chance(share)]);
  return [["Reason", prediction.reason], ...classes, ["Heart rate", rate(prediction)]];
}
