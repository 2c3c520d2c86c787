import numpy as np
import pytest
import soundfile
import soxr

import heartnet
from heartnet.datasets.base import Dataset, Recording, infer_task
from heartnet.datasets.copies import audio_digest, copied_pairs, linked_groups, recognised, remembered, sketch
from heartnet.datasets.manifest import read_manifest
from heartnet.folds.cohort import Cohort
from heartnet.folds.extraction import ExtractedFeatures
from heartnet.folds.splits import AcrossSources, Grouped, Random

# Each gives a copy's samples, rate and extension.
ALTERATIONS = {
    "resampled": lambda x, rate: (soxr.resample(x, rate, 11025), 11025, "wav"),
    "mp3": lambda x, rate: (soxr.resample(x, rate, 16000), 16000, "mp3"),
    "vorbis": lambda x, rate: (soxr.resample(x, rate, 22050), 22050, "ogg"),
    "trimmed": lambda x, rate: (x[2345:-1111], rate, "wav"),
    "inverted": lambda x, rate: (-0.3 * x, rate, "flac"),
    "padded": lambda x, rate: (np.r_[np.zeros(3001), x], rate, "wav"),
}


def altered(path, how, folder):
    samples, rate, extension = ALTERATIONS[how](*soundfile.read(path))
    soundfile.write(copy := folder / f"{how}-{path.stem}.{extension}", samples, rate)
    return copy


def sketch_of(path):
    return sketch(heartnet.load_audio(path).samples)


def cohort_of(recordings, split, **more):
    audio = [each.load().samples for each in recordings]
    extracted = [ExtractedFeatures(np.zeros((1, 1)), digest=audio_digest(x), sketch=sketch(x)) for x in audio]
    return Cohort(Dataset("test", recordings, infer_task(recordings)), extracted, split, 0, **more)


@pytest.fixture(scope="module")
def originals(small_manifest):
    return list({each.subject: each for each in read_manifest(small_manifest).recordings}.values())


@pytest.mark.parametrize("how", ALTERATIONS)
def test_each_copy_is_paired_with_its_original_and_with_no_other(originals, how, tmp_path):
    paths = [each.path for each in originals] + [altered(each.path, how, tmp_path) for each in originals[:6]]
    assert copied_pairs(list(map(sketch_of, paths))) == [(index, len(originals) + index) for index in range(6)]


def test_a_chime_hum_and_silence_that_people_share_do_not_join_them(originals):
    tone = 3 * np.sin(2 * np.pi * 83 * np.arange(8000) / 2000)
    chime = np.random.default_rng(0).normal(size=1800) * 9 * np.hanning(1800)
    hearts = [np.concatenate([each.load().samples for each in originals[start::4]]) for start in range(4)]
    signals = [np.r_[chime, tone, np.zeros(8000), heart].astype(np.float32) for heart in hearts]
    assert copied_pairs([*map(sketch, signals), sketch(np.zeros(8000)), sketch(np.zeros(8000))]) == []


def test_identical_audio_is_found_however_short():
    clips = np.random.default_rng(0).normal(size=(2, 600)).astype(np.float32)
    assert copied_pairs([sketch(clips[0]), sketch(clips[1]), sketch(clips[0].copy())]) == [(0, 2)]


def test_the_search_finds_what_comparing_every_pair_finds():
    rng = np.random.default_rng(0)
    bits = rng.random((300, 8, 128)) < 0.5
    bits[200:] = bits[:100] ^ (rng.random((100, 8, 128)) < 0.05)
    signs = 2.0 * bits.reshape(-1, 128) - 1
    nearest = ((128 - signs @ signs.T) / 2).reshape(300, 8, 300, 8).min(axis=(1, 3))
    expected = [tuple(pair) for pair in np.argwhere(np.triu(nearest <= 14, 1)).tolist()]
    assert len(expected) == 100
    assert copied_pairs(list(np.packbits(bits, axis=2).view(np.uint64))) == expected


def test_copies_under_other_subjects_share_a_fold_and_count_once(originals, tmp_path):
    copies = [
        Recording(how, altered(each.path, how, tmp_path), each.label) for how, each in zip(ALTERATIONS, originals)
    ]
    cohort = cohort_of(originals + copies, Grouped(folds=6))
    assert cohort.assigned[len(originals) :].tolist() == cohort.assigned[:6].tolist()
    assert len({each.group for each in cohort.recordings}) == len(originals)
    assert cohort.notes()[0].startswith("6 pairs of recordings hold the same sound") and not cohort.subjects_leak()
    assert cohort_of(originals + copies, Random(folds=6)).subjects_leak()


def test_a_recording_that_no_fold_trains_on_is_listed_as_skipped(originals, tmp_path):
    copy = Recording("copy", altered(originals[0].path, "mp3", tmp_path), originals[0].label, source="phone")
    cohort = cohort_of([*originals, copy], AcrossSources(train_on=[originals[0].source]))
    trained = {cohort.recordings[index].name for index in cohort.folds()[0].train}
    assert {name for name, part in cohort.untested().items() if part == "train"} == trained
    assert cohort.untested()[originals[0].name] == "skip"


def test_subjects_that_the_starting_weights_have_heard_are_not_tested(originals, tmp_path):
    seen = remembered([sketch_of(altered(each.path, "mp3", tmp_path)) for each in originals[:3]])
    cohort = cohort_of(originals, Grouped(folds=3), seen=seen)
    assert sorted(np.concatenate([fold.test for fold in cohort.folds()])) == list(range(3, len(originals)))
    assert any(note.startswith("3 subjects are left out") for note in cohort.notes())


def test_a_saved_model_recognises_copies_of_its_training_audio(quick_run, originals, murmur, tmp_path):
    sketches = [sketch_of(altered(each.path, how, tmp_path)) for how, each in zip(ALTERATIONS, originals)]
    stranger = sketch(heartnet.load_audio(murmur[0], 4000).samples)
    assert recognised(heartnet.load(quick_run.folder).seen, [*sketches, stranger]).tolist() == [True] * 6 + [False]


def test_a_model_that_kept_only_digests_recognises_identical_audio(quick_run, originals):
    samples, model = [each.load().samples for each in originals[:2]], heartnet.load(quick_run.folder)
    model.trained_on = np.array([int(audio_digest(samples[0])[:15], 16)])
    assert recognised(model.seen, list(map(sketch, samples))).tolist() == [True, False]


def test_real_copies_are_found_and_real_patients_are_not_joined(real_data, tmp_path):
    paths = sorted(real_data("circor").rglob("*.wav"))[:120]
    copies = [altered(path, how, tmp_path) for path, how in zip(paths, list(ALTERATIONS) * 4)]
    sketches = list(map(sketch_of, paths + copies))
    assert linked_groups(len(sketches), copied_pairs(sketches)).tolist() == [*range(120), *range(24)]
    assert (
        recognised(heartnet.load().seen, sketches[120:]).tolist()
        == recognised(heartnet.load().seen, sketches[:24]).tolist()
    )
