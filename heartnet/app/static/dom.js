// DOM helpers. Text goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function setTag(tag, text, kind = "") {
  Object.assign(tag, { textContent: text, className: `tag ${kind}` });
}

export const tagOf = (text, kind = "") => element("span", { textContent: text, className: `tag ${kind}` });

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function download(content, name) {
  element("a", { href: URL.createObjectURL(content), download: name }).click();
}

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function clock(seconds, digits = 0) {
  const rounded = Number(seconds.toFixed(digits));
  return `${Math.floor(rounded / 60)}:${(rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0")}`;
}

let fading;

/** Show a message, with a button for each of the `remedies`, {words: action}. It fades unless it is an error. */
export function say(text, { error = false, remedies = error ? { Close: () => {} } : {} } = {}) {
  const box = byId("message");
  clearTimeout(fading);
  box.firstChild.textContent = text;
  delete box.dataset.unopened;
  Object.assign(box, { hidden: !text, className: error ? "error" : "" });
  const button = ([words, action]) => {
    const onclick = () => {
      say("");
      action();
    };
    return element("button", { onclick }, words);
  };
  byId("remedies").replaceChildren(...Object.entries(remedies).map(button));
  if (!error) fading = setTimeout(() => (box.hidden = true), byId("remedies").firstChild ? 20_000 : 3000);
}

export const complain = (error) => say(error.message, { error: true });
