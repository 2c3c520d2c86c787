// Edits of the states: rows of [start, end, state] that tile a recording. Each returns new rows.
import { clamp } from "./dom.js";

export const UNUSABLE = 0;
export const S1 = 1;
export const NAMES = ["unusable", "S1", "systole", "S2", "diastole"];
const SWAPPED = [0, 3, 4, 1, 2];
const SHORTEST = 0.01;

/** The index of the row that holds `time`. */
export function rowAt(rows, time) {
  let [low, high] = [0, rows.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (rows[middle][0] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** Boundary `index` is the start of that row. */
export function moved(rows, index, time) {
  const [[start, , before], [, end, after]] = [rows[index - 1], rows[index]];
  if (end - start < 2 * SHORTEST) return rows;
  const at = clamp(time, start + SHORTEST, end - SHORTEST);
  return rows.toSpliced(index - 1, 2, [start, at, before], [at, end, after]);
}

export function marked(rows, [start, end], state) {
  const before = rows.filter((row) => row[0] < start).map((row) => [row[0], Math.min(row[1], start), row[2]]);
  const after = rows.filter((row) => row[1] > end).map((row) => [Math.max(row[0], end), row[1], row[2]]);
  return merged([...before, [start, end, state], ...after]);
}

export function swapped(rows, [from, to]) {
  const within = (start, end) => from <= (start + end) / 2 && (start + end) / 2 <= to;
  return merged(rows.map(([start, end, state]) => [start, end, within(start, end) ? SWAPPED[state] : state]));
}

/** From the S1 at or before `time` to the next; the first beat if there is none before; null without any. */
export function beatAt(rows, time) {
  const here = rowAt(rows, time);
  let first = rows.findLastIndex((row, index) => index <= here && row[2] === S1);
  if (first < 0) first = rows.findIndex((row) => row[2] === S1);
  if (first < 0) return null;
  const next = rows.find((row, index) => index > first && row[2] <= S1);
  return [rows[first][0], next ? next[0] : rows.at(-1)[1]];
}

function merged(rows) {
  const kept = [];
  for (const [start, end, state] of rows) {
    if (kept.at(-1)?.[2] === state) kept.at(-1)[1] = end;
    else kept.push([start, end, state]);
  }
  return kept;
}
