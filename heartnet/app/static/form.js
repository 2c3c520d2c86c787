// The label form of the open recording.
import { LOCATIONS } from "./chest.js";
import { byId, element, setTag } from "./dom.js";
import { FIELDS } from "./draft.js";

export class Form {
  /** `onEdit` is called when the user has changed the draft. */
  constructor(onEdit) {
    Object.assign(this, { onEdit, keys: [] });
    for (const name of FIELDS) byId(name).oninput = () => this.set(name, byId(name).value);
    byId("change").onclick = () => this.changePatient();
    byId("locations").append(...LOCATIONS.map((value) => element("option", { value })));
  }

  open(draft) {
    Object.assign(this, { draft, isUnlocked: false });
  }

  set(name, text) {
    if (text !== undefined) this.draft.set(name, text);
    this.onEdit();
  }

  /** A saved id is locked, so that the next patient's cannot be typed over it by mistake. */
  changePatient() {
    this.isUnlocked = true;
    this.onEdit();
    byId("subject").select();
  }

  /** `keys` are the labels of the keys 1 to 9, and `used` all the folder's labels. */
  offer(keys, used) {
    const [offered, before] = [JSON.stringify([keys, used]), this.offered];
    if ((this.offered = offered) === before) return;
    const choice = (label, index) => {
      const onclick = () => this.set("label", label);
      return element("button", { type: "button", onclick }, element("kbd", {}, index + 1), " ", label);
    };
    this.keys = keys;
    byId("choices").replaceChildren(...keys.map(choice));
    byId("labels").replaceChildren(...used.map((value) => element("option", { value })));
  }

  /** `patient` is the open recording's. */
  show(patient) {
    const { draft } = this;
    for (const name of FIELDS) if (byId(name).value !== draft.get(name)) byId(name).value = draft.get(name);
    this.keys.forEach((label, index) => (byId("choices").children[index].ariaPressed = label === draft.get("label")));
    const isLocked = Boolean(draft.base.subject) && !this.isUnlocked && !("subject" in draft.edits);
    byId("subject").readOnly = isLocked;
    byId("change").hidden = !isLocked;
    Object.assign(byId("save-patient"), {
      hidden: patient.rows.length < 2,
      textContent: `Save for all ${patient.rows.length}`,
    });
    byId("save-patient").title = `A; gives this label to every recording of patient ${patient.subject}`;
    byId("revert").hidden = !draft.changed;
    if (draft.changed) setTag(byId("status"), "unsaved", "unsaved");
    else setTag(byId("status"), draft.base.label ? "saved" : "", "saved");
  }
}
