// The keyboard, and the list that explains it.
import { byId, element } from "./dom.js";

const KEY_NAMES = { " ": "Space", ArrowLeft: "←", ArrowRight: "→" };

/** `groups` are [what they do, {key: action}]. In a text field, only Escape is ours. */
export function bindKeys(groups, isReady) {
  const actions = Object.assign({}, ...groups.map(([, keys]) => keys));
  const shown = (key) => KEY_NAMES[key] ?? key.replace(/^[A-Z]$/, "Shift+$&");
  const rows = groups.flatMap(([purpose, keys]) => [
    element("dt", {}, ...Object.keys(keys).flatMap((key) => [element("kbd", {}, shown(key)), " "])),
    element("dd", {}, purpose),
  ]);
  byId("keys").querySelector("dl").replaceChildren(...rows);

  document.addEventListener("keydown", (event) => {
    const typing = event.target.matches("input:not([type=checkbox]), select");
    if (typing && event.key === "Escape") byId("plot").focus();
    const pressing = event.key === " " && event.target.matches("button:not([data-key]), input, summary");
    const held = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
    const browsers = held && event.key.toLowerCase() !== "z";
    if (typing || pressing || browsers || byId("keys").open || !actions[event.key] || !isReady(event.key)) return;
    event.preventDefault();
    actions[event.key]();
  });
}
