// The chest diagram, as seen from the front, with a button on each auscultation location.
import { byId, element } from "./dom.js";

// In the order of recording: a letter, its place in per cent, and how other tables spell it.
const PLACES = {
  aortic: ["A", 37, 32, /^(av|aor|rusb)/],
  pulmonary: ["P", 63, 32, /^(pv|pul|lusb)/],
  tricuspid: ["T", 61, 66, /^(tv|tri|llsb)/],
  mitral: ["M", 85, 78, /^(mv|mit|apex)/],
};
export const LOCATIONS = Object.keys(PLACES);
export const OTHER = "other";

/** The place on the diagram of a manifest's `location`. */
export function placeOf(location = "") {
  return LOCATIONS.find((name) => PLACES[name][3].test(location.toLowerCase())) ?? OTHER;
}

export class Chest {
  constructor(id, onChoose) {
    const places = Object.entries({ ...PLACES, [OTHER]: ["…", 15, 82] });
    this.buttons = places.map(([name, [letter, left, top]]) => {
      const button = element("button", { type: "button", name, onclick: () => onChoose(name) }, letter);
      Object.assign(button.style, { left: `${left}%`, top: `${top}%` });
      return button;
    });
    byId(id).append(byId("chest-outline").content.cloneNode(true), ...this.buttons);
  }

  /** `describe` gives a location's {kind, words, disabled, hidden}, all of which are optional. */
  show(chosen, describe) {
    for (const button of this.buttons) {
      const { kind = "", words, disabled = false, hidden = false } = describe(button.name);
      const title = words ? `${button.name}: ${words}` : button.name;
      Object.assign(button, {
        className: kind,
        title,
        ariaLabel: title,
        ariaPressed: button.name === chosen,
        disabled,
        hidden,
      });
    }
  }
}
