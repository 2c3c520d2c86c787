// The offer to restore what a spreadsheet has undone in the manifest.
import * as api from "./api.js";
import { byId, complain, counted, element, say } from "./dom.js";

const CAUSES = { lost: "lost", converted: "rewritten as a number or date", edited: "edited elsewhere" };

/** Offer these `differences`, if there are any. `onSettled` is called when the server has acted on the answer. */
export function offerToRestore(differences, onSettled) {
  const faults = differences.filter(({ kind }) => kind !== "edited").length;
  byId("changed").hidden = !differences.length;
  byId("changed").firstChild.textContent = faults
    ? `Another program, such as a spreadsheet, has lost or rewritten ${counted(faults, "cell")} of manifest.csv.`
    : `Another program has edited ${counted(differences.length, "cell")} that you saved in manifest.csv.`;
  byId("review").onclick = () => review(differences, onSettled);
}

function review(differences, onSettled) {
  const boxes = differences.map(({ kind, name, column }) =>
    element("input", { type: "checkbox", checked: kind !== "edited", ariaLabel: `Restore the ${column} of ${name}` }),
  );
  const ticked = (wanted) => differences.filter((_, index) => boxes[index].checked === wanted);
  const row = ({ name, column, now, saved, kind }, index) => {
    const cells = [boxes[index], name, column, now || "–", saved || "–", CAUSES[kind]];
    return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
  };
  const dialog = byId("restoring");
  dialog.querySelector("tbody").replaceChildren(...differences.map(row));
  dialog.onchange = () => {
    byId("restore").textContent = ticked(true).length
      ? `Restore ${counted(ticked(true).length, "cell")}`
      : "Keep them as they are";
  };
  dialog.onchange();
  byId("restore").onclick = async () => {
    try {
      await api.settle(ticked(true), ticked(false));
      await onSettled();
      if (ticked(true).length) say("Restored. If the spreadsheet is still open, close it without saving.");
    } catch (error) {
      complain(error);
    }
  };
  dialog.showModal();
}
