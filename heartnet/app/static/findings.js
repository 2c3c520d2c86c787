// The model's prediction, in words.
import { byId, clock, element } from "./dom.js";

const MOST_STRETCHES = 8;
const SOUND_NAMES = { s3: "S3", s4: "S4", click: "click" };

export function showPrediction({ headline, findings, prediction, warnings, caution }) {
  const facts = findings ? ofFindings(findings, caution) : ofPrediction(prediction);
  const advice = [...warnings, ...(findings?.advice ?? [])];
  Object.assign(byId("headline"), { textContent: headline, className: findings ? "worded" : "" });
  const term = ([name, value]) => (value ? [element("dt", {}, name), element("dd", {}, value)] : []);
  byId("facts").replaceChildren(...facts.flatMap(term));
  byId("advice").replaceChildren(...advice.map((line) => element("li", {}, line)));
}

const percent = (share) => `${Math.round(100 * share)}%`;
const chance = (share) => (share > 0.99 ? "over 99%" : share < 0.01 ? "under 1%" : percent(share));
const rate = ({ heart_rate, rhythm }) =>
  heart_rate && [`${Math.round(heart_rate)} bpm`, rhythm].filter(Boolean).join(", ");

function extraSounds(sounds) {
  const named = (answer) => Object.entries(SOUND_NAMES).flatMap(([key, name]) => (sounds[key].answer === answer ? name : []));
  const told = (answer) => named(answer).length && `${named(answer).join(", ")} ${answer}`;
  return ["present", "unsure", "absent"].map(told).filter(Boolean).join("; ");
}

function ofFindings(findings, caution) {
  const { murmur, beats, usable_share, durations_ms: ms, stretches } = findings;
  const differing = stretches.filter((stretch) => stretch.murmur.answer !== murmur.answer);
  const told = (stretch) => `${clock(stretch.start)} to ${clock(stretch.end)} ${stretch.murmur.answer}`;
  const listed = (murmur.answer === "present" && differing.length ? stretches : differing).map(told);
  return [
    ["Reason", murmur.reason],
    ["Murmur probability", murmur.probability !== null && chance(murmur.probability)],
    ["Extra sounds", beats && extraSounds(findings.extra_sounds)],
    ["Caution", caution],
    ["Heart rate", rate(findings)],
    ["Detected", beats && `${beats} beats, in ${percent(usable_share)} of the recording`],
    ["Durations", beats && `S1 ${ms.s1}, systole ${ms.systole}, S2 ${ms.s2}, diastole ${ms.diastole} ms`],
    ["By stretch", listed.slice(0, MOST_STRETCHES).join("; ") + (listed.length > MOST_STRETCHES ? "; …" : "")],
    ["Note", murmur.answer === "absent" && "No murmur does not mean a healthy heart."],
  ];
}

function ofPrediction(prediction) {
  const classes = Object.entries(prediction.probabilities).map(([name, share]) => [name, chance(share)]);
  return [["Reason", prediction.reason], ...classes, ["Heart rate", rate(prediction)]];
}
