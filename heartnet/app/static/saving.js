// Saves the open recording's draft, for that recording alone or for its whole patient.
import * as api from "./api.js";
import { complain, counted, say } from "./dom.js";

export class Saver {
  constructor({ editor, library, drafts, blind }) {
    Object.assign(this, { editor, library, drafts, blind, queue: Promise.resolve() });
  }

  save(withStates) {
    const job = this.#job();
    this.#inTurn(job, () => this.#saveDraft(job, withStates).then(() => `Saved ${job.name}.`));
  }

  saveForPatient() {
    const job = this.#job();
    const { key, draft, patient, blind } = job;
    if (patient.rows.length < 2) return this.save(true);
    const [label, subject] = [draft.get("label"), draft.get("subject")];
    const others = patient.rows.filter((row) => row.key !== key);
    const replaced = others.filter((row) => row.label && row.label !== label).length;
    const questions = [
      "subject" in draft.edits &&
        `Move all ${patient.rows.length} recordings from patient ${patient.subject} to ${subject || "no patient"}?`,
      replaced && `Replace the other label of ${counted(replaced, "recording")} with ${label || "no label"}?`,
    ].filter(Boolean);
    if (questions.length && !confirm(questions.join("\n"))) return;
    this.#inTurn(job, async () => {
      // The server refuses a recording that no longer has the label and the patient that were shown here.
      const shown = Object.fromEntries(others.map((row) => [row.key, { label: row.label, subject: row.subject }]));
      await this.#saveDraft(job, true, subject);
      await api.saveSeveral({ recordings: shown, label, subject, blind });
      return `Saved the ${patient.rows.length} recordings of ${subject || "no patient"}.`;
    });
  }

  /** What is open now. By the time of its turn, the user may have moved on. */
  #job() {
    const { recording, draft } = this.editor;
    const patient = this.library.patientOf(recording.key);
    return { key: recording.key, name: recording.name, draft, patient, blind: this.blind.recordFor(patient) };
  }

  #inTurn(job, work) {
    this.queue = this.queue.then(async () => {
      try {
        const words = await work();
        await this.library.refresh();
        say(words);
      } catch (error) {
        if (error.status === 409 && job.draft.conflict) this.#askWhich(job, error);
        else complain(error);
        await this.library.refresh().catch(() => {});
      }
    });
  }

  /** With `subject`, the save is refused if the recording has meanwhile gone to another patient. */
  async #saveDraft({ key, draft, blind }, withStates, subject) {
    const attempt = async () => {
      const { states, ...typed } = draft.edits;
      const recording = await api.save(key, { ...draft.asEdit(withStates), blind });
      draft.wasSaved(withStates ? { ...typed, states } : typed, recording);
      this.editor.replace(recording);
    };
    try {
      await attempt();
    } catch (error) {
      if (error.status !== 409) throw error;
      const recording = await api.open(key);
      draft.rebase(recording);
      this.editor.replace(recording);
      if (draft.conflict || (subject !== undefined && subject !== draft.get("subject"))) throw error;
      await attempt(); // the other save changed none of what this one does
    } finally {
      this.drafts.keep(key);
    }
  }

  #askWhich(job, error) {
    const { key, draft } = job;
    const theirs = Object.keys(draft.edits).map((name) =>
      name === "states" ? "other states" : `the ${name} “${draft.base[name]}”`,
    );
    const remedies = {
      "Keep theirs": () => {
        draft.revert();
        this.drafts.keep(key);
        this.editor.update();
      },
      "Save mine": () => {
        draft.conflict = false;
        this.#inTurn(job, () => this.#saveDraft(job, true).then(() => `Saved ${job.name}.`));
      },
    };
    say(`${error.message} It now has ${theirs.join(" and ")}.`, { error: true, remedies });
  }
}
