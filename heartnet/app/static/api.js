// The server's routes. A refusal becomes an Error with the server's own words, and its `status`.

let folder; // the id of the folder that this tab shows; the server refuses it if it now serves another

async function call(path, query = {}, options = {}) {
  const headers = { ...options.headers, ...(folder && { "X-Heartnet-Folder": folder }) };
  let response;
  try {
    response = await fetch(`/api/${path}?${new URLSearchParams(query)}`, { ...options, headers });
  } catch {
    throw new Error("The server does not respond. Is heartnet serve still running?");
  }
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({ error: response.statusText }));
  throw Object.assign(new Error(error), { status: response.status });
}

const json = async (...request) => (await call(...request)).json();
const send = (method, path, content) =>
  json(path, {}, { method, headers: { "Content-Type": "application/json" }, body: JSON.stringify(content) });
const flags = (named) => Object.fromEntries(Object.entries(named).filter(([, isSet]) => isSet));

export async function list(search) {
  const listing = await json("recordings", flags({ search }));
  folder = listing.folder_id;
  return listing;
}

export const open = (key) => json(`recordings/${key}`);
export const upload = (body, query) => json("recordings", query, { method: "POST", body });
export const save = (key, edit) => send("PUT", `recordings/${key}`, edit);
export const saveSeveral = (edit) => send("PUT", "recordings", edit);
export const predict = (key, states) => send("POST", `recordings/${key}/prediction`, { states });
export const settle = (restore, keep) => send("POST", "differences", { restore, keep });
export const live = (samples, rate) => json("live", { rate }, { method: "POST", body: samples });
export const plotData = (key, start, end, columns) => json(`recordings/${key}/picture`, { start, end, columns });
export const table = async (blind) => (await call("table", flags({ blind }))).blob();
export const reportAddress = (key) => `/api/recordings/${key}/report`;

export async function sound(key, start, end, effects) {
  return (await call(`recordings/${key}/sound`, { start, end, ...flags(effects) })).arrayBuffer();
}
