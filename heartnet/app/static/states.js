// Edits of the states: rows of [start, end, state, whether a person has reviewed it] that tile a recording.
// Each returns new rows.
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
  return rows.toSpliced(index - 1, 2, [start, at, before, true], [at, end, after, true]);
}

export function marked(rows, [start, end], state) {
  const before = rows.filter((row) => row[0] < start).map((row) => [row[0], Math.min(row[1], start), row[2], row[3]]);
  const after = rows.filter((row) => row[1] > end).map((row) => [Math.max(row[0], end), row[1], row[2], row[3]]);
  return merged([...before, [start, end, state, true], ...after]);
}

/** A swap renames the rows, and says nothing of their boundaries, so it reviews none. */
export function swapped(rows, span) {
  return merged(rows.map((row) => (centredIn(span, row) ? row.with(2, SWAPPED[row[2]]) : row)));
}

export const confirmed = (rows, span) => rows.map((row) => (centredIn(span, row) ? row.with(3, true) : row));

export const withoutReview = (rows) => rows.map((row) => row.slice(0, 3));

export const reviewedSpans = (rows) => rows.filter((row) => row[3]).map((row) => row.slice(0, 2));

/** The server's `rows`, of which those with these `spans` are reviewed. */
export function withReview(rows, spans) {
  const starts = new Set(spans.map(([start]) => start));
  return rows.map((row) => [...row, starts.has(row[0])]);
}

const centredIn = ([from, to], [start, end]) => from <= (start + end) / 2 && (start + end) / 2 <= to;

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
  for (const [start, end, state, isReviewed] of rows) {
    const last = kept.at(-1);
    if (last?.[2] === state) kept[kept.length - 1] = [last[0], end, state, last[3] || isReviewed];
    else kept.push([start, end, state, isReviewed]);
  }
  return kept;
}
