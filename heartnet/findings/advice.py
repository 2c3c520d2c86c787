"""What a person can do to make a better recording."""

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import FULL_BAND_RATE, Audio
from heartnet.audio.preprocessing import hum_share
from heartnet.findings.results import Evidence
from heartnet.murmurs.doubts import FAST, INAUDIBLE, NOISY, SILENCED, WANDERING
from heartnet.quality import low_rate_reason
from heartnet.segmentation.rate_check import RATE_FAULTS

_ENOUGH_BEATS, _ENOUGH_SECONDS = 6, 5.0
_CLIPPED, _HUM = 0.002, 0.1  # shares of the samples, and of the power


def advice_for(audio: Audio, evidence: Evidence, unsure: str) -> list[str]:
    """The advice for one recording. `unsure` is the reason why its result is unsure, or empty if it is not."""
    states = evidence.segmentation
    beats, stretches = len(states.cycles()), states.stretches()
    start, end = max(stretches, key=lambda stretch: stretch[1] - stretch[0]) if len(stretches) else (0, audio.seconds)
    heart = (audio.samples if audio.raw is None else audio.raw)[round(start * RATE) : round(end * RATE)]
    short = beats < _ENOUGH_BEATS if beats else audio.seconds < _ENOUGH_SECONDS
    faults = {
        "The recording is silent: check that the microphone is chosen and switched on.": not audio.samples.any(),
        "No heart is heard: hold the stethoscope still on bare skin, left of the breastbone, in a quiet room.": (
            audio.samples.any() and not beats and not short and states.reason not in RATE_FAULTS
        ),
        "The recording is too short, or holds too few beats: record at least 10 seconds at each place.": short,
        "The sound is noisy or faint: find a quiet room, hold the stethoscope still, and ask for a held breath.": (
            unsure == NOISY
            or bool(unsure not in ("", FAST) and beats and not evidence.sites and not low_rate_reason(audio))
        ),
        "A murmur could be missed: record at rest, in a quiet room, with the diaphragm, and without a filter.": (
            unsure == INAUDIBLE
        ),
        "A sound comes and goes in the beat: sit still, and hold the breath.": unsure == WANDERING,
        "Systole is silent: record without noise reduction, or use the unedited file.": unsure == SILENCED,
        "The heart is beating fast: record again at rest.": unsure == FAST,
        f"The sample rate is low: record at {FULL_BAND_RATE} Hz or more.": audio.original_rate < FULL_BAND_RATE,
        "The signal is clipped: lower the gain.": audio.clipped_share > _CLIPPED,
        "There is mains hum: record on battery, away from power cables.": hum_share(heart) > _HUM,
    }
    return [advice for advice, applies in faults.items() if applies]
