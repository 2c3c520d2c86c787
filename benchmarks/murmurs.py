"""Scores the murmur model and the screening model on subjects and stethoscopes that they were not trained on.

`python benchmarks/murmurs.py` trains what is not yet in `runs/benchmarks`, and rewrites the tables in
docs/results/murmurs.md. It needs `physionet2016`, `circor`, `yaseen`, `bmdhs` and `hls_cmds` in `$HEARTNET_DATA`.
"""

import logging
from collections import defaultdict
from functools import cache
from itertools import compress

import numpy as np
from common import RUNS, rewrite_tables, spread, train_all
from sklearn.metrics import roc_auc_score

import heartnet
from heartnet.audio.filtering import RATE
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table
from heartnet.datasets.bmdhs import read_bmdhs
from heartnet.datasets.circor import read_circor
from heartnet.datasets.hls_cmds import read_hls_cmds
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.hard_hearts import hard_heart
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record
from heartnet.datasets.yaseen import read_yaseen
from heartnet.evaluation.summary import format_score
from heartnet.findings.person import of_one_person

SCREENING = ["experiment=screening", "data=circor_physionet", "data.task=screening"]
MURMUR = ["experiment=murmur", "data=circor_physionet", "fold_models=true", "final_model=false"]
JOBS = {
    "source": [*SCREENING, "split=source", "final_model=false"],
    "murmur": MURMUR,
    "seed 1": [*MURMUR, "seed=1"],
    "seed 2": [*MURMUR, "seed=2"],
    "screening": [*SCREENING, "fold_models=true", "final_model=false"],
}
SEED, SITE_SECONDS, SIMULATED = 12_345, 12, 60
CLEAR = 0.9
SCREENING_SCORES = "macc", "sensitivity", "specificity", "auc", "unsure"

load = cache(heartnet.load)


def share(flags):
    return f"{np.mean(flags):.1%}"


ANSWERS = {"found": "present", "withheld": "unsure", "called absent": "absent"}


def shares(results):
    """Of these murmurs or extra sounds, the shares that were found, withheld and called absent."""
    answers = np.array([each.answer for each in results])
    return [share(answers == answer) for answer in ANSWERS.values()]


def answers_table(title, groups):
    return format_table([title, "number", *ANSWERS], [[name, len(own), *shares(own)] for name, own in groups.items()])


def analysed(job):
    """`job` is a model's folder, or None for the shipped one, and a file or samples with their rate."""
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    model, *source = job
    findings = heartnet.analyse(*source, model=model and load(model))
    findings.evidence.rows = None
    return findings


def analyse_all(jobs, title):
    return list(map_in_order(analysed, jobs, title))


def by_patient(recordings, findings):
    """Each patient's recordings, and the murmur of them together."""
    groups = defaultdict(list)
    for recording, found in zip(recordings, findings):
        groups[recording.patient].append((recording, found))
    return [([r for r, _ in group], of_one_person([f for _, f in group]).murmur) for group in groups.values()]


def auc(truth, murmurs):
    return f"{roc_auc_score(truth, [0.5 if m.probability is None else m.probability for m in murmurs]):.3f}"


def fold_model(run):
    """For each recording's name, the model that has not seen its subject."""
    return {row.record: run.folder / "fold_models" / f"fold_{row.fold}" for row in run.rows}


def grade_of(recordings):
    return "absent" if recordings[0].label == "absent" else "loud" if any(r.murmur.loud for r in recordings) else "soft"


@cache
def _out_of_fold(models):
    recordings, model = read_circor().recordings, dict(models)
    return recordings, analyse_all([(model[r.name], r.path) for r in recordings], "CirCor")


def out_of_fold(run):
    """CirCor's recordings, their findings, and `by_patient` for those whose murmur is known."""
    recordings, findings = _out_of_fold(tuple(fold_model(run).items()))
    judged = [(own, murmur) for own, murmur in by_patient(recordings, findings) if own[0].label != "unknown"]
    return recordings, findings, judged


def patient_auc(judged):
    return auc([own[0].label == "present" for own, _ in judged], [murmur for _, murmur in judged])


def timings_said(run):
    """For each annotated timing, what was said of each patient who has it."""
    said = {"early": [], "mid": [], "holo": []}
    for own, murmur in out_of_fold(run)[2]:
        if told := next(filter(None, (r.murmur.timing for r in own)), None):
            said[told].append(murmur.timing if murmur.timing and murmur.phase != "diastolic" else murmur.answer)
    return said


def mean_recall(said):
    return np.mean([own.count(told) / len(own) for told, own in said.items()])


def timing(runs):
    said, kinds = timings_said(runs["murmur"]), ("early", "mid", "late", "holo", "present", "unsure", "absent")
    rows = [[told, *map(own.count, kinds), f"{own.count(told) / len(own):.2f}"] for told, own in said.items()]
    header = ["True timing", *kinds[:4], "found, no timing", "withheld", "called absent", "recall"]
    return format_table(header, rows) + f"\n\nThe mean recall is {mean_recall(said):.3f}."


def seeds(runs):
    three = [runs[name] for name in ("murmur", "seed 1", "seed 2")]
    scores = {
        "Weighted accuracy": [run.score for run in three],
        "AUC": [float(patient_auc(out_of_fold(run)[2])) for run in three],
        "Timing, mean recall": [mean_recall(timings_said(run)) for run in three],
    }
    rows = [[name, *(f"{value:.3f}" for value in values), spread(values)] for name, values in scores.items()]
    return format_table(["By patient", "seed 0", "seed 1", "seed 2", "mean ± SD"], rows)


def circor(runs):
    run = runs["murmur"]
    recordings, findings, judged = out_of_fold(run)
    grades = defaultdict(list)
    for own, murmur in judged:
        grades[grade_of(own)].append((murmur.loudness or murmur.answer) == grade_of(own))
    recalls = {grade: np.mean(grades[grade]) for grade in ("absent", "soft", "loud")}
    known = [(r.murmur.present, f.murmur) for r, f in zip(recordings, findings) if r.murmur.present is not None]
    rows = {
        "Weighted accuracy, with `unsure` counted as Unknown": format_score(run.metrics["pooled"]["weighted_accuracy"]),
        "AUC, present against absent": patient_auc(judged),
        "Mean sensitivity over the grades absent, soft and loud": f"{np.mean(list(recalls.values())):.3f}",
        "Sensitivity for each grade: absent, soft, loud": ", ".join(f"{value:.2f}" for value in recalls.values()),
        "Single recordings: AUC": auc(*zip(*known)),
    }
    patients = by_patient(recordings, findings)
    groups = {
        f"patients labelled {label}": [murmur for own, murmur in patients if own[0].label == label]
        for label in ("present", "unknown", "absent")
    }
    for present, name in (True, "with an audible murmur"), (False, "without a murmur"):
        groups[f"recordings {name}"] = [murmur for truth, murmur in known if truth == present]
    groups["all recordings"] = [found.murmur for found in findings]
    scores = format_table(["Score (by patient unless stated)", "value"], rows.items())
    return scores + "\n\n" + answers_table("CirCor", groups)


def site(recording):
    sound = heartnet.load_audio(recording.path).raw[: SITE_SECONDS * RATE]
    return sound - sound.mean()


def sites(runs):
    """Joins a murmur-free patient's four auscultation locations, with one replaced by another patient's murmur."""
    model, rng = fold_model(runs["murmur"]), np.random.default_rng(SEED)
    healthy, murmurs = defaultdict(list), defaultdict(list)
    for recording in read_circor().recordings:
        if recording.label == "absent":
            healthy[recording.patient].append(recording)
        elif recording.murmur.loud is not None:  # a loud one only where it is loudest
            murmurs[recording.patient].append(recording)
    healthy = [own for own in healthy.values() if len(own) == 4]
    groups = {"no murmur, one location": [own[:1] for own in healthy], "no murmur, four locations": healthy}
    for own in murmurs.values():
        recording = own[rng.integers(len(own))]
        hosts = [host for host in healthy if model[host[0].name] == model[recording.name]]
        joined = list(hosts[rng.integers(len(hosts))])
        joined[rng.integers(4)] = recording
        groups.setdefault("a murmur, its location alone", []).append([recording])
        groups.setdefault("a murmur at one location of four", []).append(joined)
        groups.setdefault(f"a {grade_of(own)} murmur at one location of four", []).append(joined)
    for name, group in groups.items():
        jobs = [(model[joined[0].name], np.concatenate([site(r) for r in joined]), RATE) for joined in group]
        groups[name] = [found.murmur for found in analyse_all(jobs, name)]
    return answers_table("Test recording", groups)


def results_row(name, murmurs):
    said = [murmur.phase or murmur.answer for murmur in murmurs]
    kinds = ("absent", "unsure", "systolic", "diastolic", "both", "present")
    return [name, len(said), *(f"{said.count(kind) / len(said):.0%}" for kind in kinds)]


def results_table(title, groups):
    header = [title, "number", "absent", "unsure", "systolic", "diastolic", "both", "phase unclear"]
    return format_table(header, [results_row(name, murmurs) for name, murmurs in groups.items()])


def outside(runs):
    """Also counts the clear murmurs that the screening model calls normal."""
    sets = {"BMD-HS": read_bmdhs(), "Yaseen": read_yaseen(), "HLS-CMDS": read_hls_cmds()}
    groups, answers, rows, disagreements = defaultdict(list), {}, [], []
    for name, dataset in sets.items():
        recordings = dataset.recordings
        findings = analyse_all([(None, r.path) for r in recordings], name)
        clear = [r for r, found in zip(recordings, findings) if (found.murmur.probability or 0) >= CLEAR]
        disagreements += [load().predict(r.path).label == "normal" for r in clear]
        cases = (
            by_patient(recordings, findings)
            if name == "BMD-HS"
            else [([r], f.murmur) for r, f in zip(recordings, findings)]
        )
        labels, murmurs = [own[0].label for own, _ in cases], [murmur for _, murmur in cases]
        sick = np.array(["murmur" in label if name == "HLS-CMDS" else label != dataset.task.normal for label in labels])
        results = np.array([murmur.answer for murmur in murmurs])
        rates = np.mean(results[sick] == "present"), np.mean(results[~sick] == "absent")
        rows.append([name, len(cases), auc(sick, murmurs), f"{np.mean(rates):.3f}"])
        answers |= {f"{name}, sick": list(compress(murmurs, sick)), f"{name}, others": list(compress(murmurs, ~sick))}
        for label, murmur in zip(labels, murmurs) if name == "Yaseen" else ():
            groups[label].append(murmur)
    header = ["Dataset (never trained on)", "cases", "AUC", "balanced accuracy"]
    scores = format_table(header, rows)
    note = (
        f"Of the {len(disagreements)} recordings in these datasets to which `analyse` gives a murmur probability of "
        f"{CLEAR} or more,\n`predict` calls {sum(disagreements)} normal."
    )
    return "\n\n".join([scores, answers_table("Cases", answers), results_table("Yaseen", groups), note])


def simulated(runs):
    named = ("normal", "ejection_click", "opening_snap", "late_systolic", "early_diastolic", "presystolic", "MS")
    groups = {}
    for number, kind in enumerate(
        [*named[:3], "gallop", "wide_split", "valve_clicks", *named[3:], "continuous_murmur"]
    ):
        rng, jobs = np.random.default_rng([SEED, number]), []
        while len(jobs) < SIMULATED:
            subject = draw_subject(CONDITIONS[kind], rng) if kind in named else hard_heart(kind, rng)
            if kind in named or len(subject.condition.murmurs) == (kind == "continuous_murmur"):  # no other disease
                jobs.append((None, record(subject, SITE_SECONDS, rng)[0], SIMULATOR_RATE))
        groups[kind] = [found.murmur for found in analyse_all(jobs, kind)]
    return results_table("Simulated", groups)


def screening_table(rows):
    cells = [[name, *(format_score(scores[key]) for key in SCREENING_SCORES)] for name, scores in rows.items()]
    return format_table(["Test data", "MAcc", "sensitivity", "specificity", "AUC", "withheld"], cells)


def physionet_sources(run):
    return {source: scores for source, scores in run.metrics["per_source"].items() if source != "circor"}


def mean_of_six(run):
    return {key: np.mean([each[key]["value"] for each in physionet_sources(run).values()]) for key in SCREENING_SCORES}


def screening(runs):
    def on_bmdhs(pooling):
        run = heartnet.evaluate("data=bmdhs", pooling=pooling, run_dir=RUNS / f"bmdhs-{pooling}", overwrite=True)
        return run.metrics["pooled"]

    run = runs["screening"]
    rows = {
        "CirCor's recordings, held-out patients": run.metrics["per_source"]["circor"],
        "PhysioNet, held-out subjects, mean of the six sources": mean_of_six(run),
        "BMD-HS, by patient": on_bmdhs("odds"),
        "… with `pooling=mean`": on_bmdhs("mean"),
    }
    results = [row.predicted for row in run.rows if (row.source, row.label) == ("circor", "normal")]
    alarms = share(np.array(results) == "abnormal")
    note = f"In cross-validation, the screening model calls {alarms} of CirCor's murmur-free recordings abnormal."
    return screening_table(rows) + "\n\n" + note


def unseen_sources(runs):
    run = runs["source"]
    rows = {
        "CirCor's recordings, trained on PhysioNet alone": run.metrics["per_source"]["circor"],
        "PhysioNet, unseen source, mean of the six": mean_of_six(run),
    }
    return screening_table(rows | {f"… {name}": scores for name, scores in physionet_sources(run).items()})


if __name__ == "__main__":
    trained = dict(zip(JOBS, train_all(JOBS.values())))
    tables = circor, timing, seeds, sites, outside, simulated, screening, unseen_sources
    rewrite_tables("results/murmurs.md", {table.__name__: table(trained) for table in tables})
