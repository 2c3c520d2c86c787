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
  byId("keys")
    .querySelector("dl")
    .replaceChildren(...rows);

  document.addEventListener("keydown", (event) => {
    const typing = event.target.matches("input:not([type=checkbox], [type=range], [readonly]), select");
    if (typing && event.key === "Escape")
      byId(event.target.closest("#recorder") || byId("work").hidden ? "record" : "plot").focus();
    const sliding = event.key.startsWith("Arrow") && event.target.matches("[type=range]");
    const pressing = sliding || (event.key === " " && event.target.matches("button:not([data-key]), [type=checkbox]"));
    const held = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
    const browsers = held && event.key.toLowerCase() !== "z";
    if (
      typing ||
      pressing ||
      browsers ||
      document.querySelector("dialog[open]") ||
      !actions[event.key] ||
      !isReady(event.key)
    )
      return;
    event.preventDefault();
    if (!(event.repeat && "rsSa".includes(event.key))) actions[event.key]();
  });
}
