"""What the teaching sounds of the CON-XR Cardiac Auscultation Trainer should hold, going by their file names.

These labels are model-labelled, from the names and from textbook findings. A file whose name leaves its murmur open,
such as a syndrome's, is left out. Copy that repository's `sounds` folder to `$HEARTNET_DATA/teaching_sounds`.
"""

import os
import re
from pathlib import Path

# The first pattern that matches a name gives the phase of its murmur.
MURMURS = {
    r"Stenosis.*Regur|Regurgitation and|Ductus": "both",
    r"Aortic Regur|Pulmonic Regur|Mitral Stenosis|Tricuspid Stenosis": "diastolic",
    r"Aortic S[ct]|Mitral Regur|Tricuspid Regur|Pulmonary Stenosis|Ventricular Septal": "systolic",
    r"Hypertrophic|Tetralogy|Innocent.*Supine|late systolic murmur": "systolic",  # "Standing" is silent
    r"^(First|Second|Third|Fourth) |^Mid-Systolic Click|^Opening Snap|^Summation|^Exercise": "none",
}
EXTRA_SOUNDS = {"s3": r"Third", "s4": r"Fourth", "click": r"Click"}


def teaching_sounds():
    """Each file, with its murmur's phase (`none` without one, None if unknown) and the extra sounds that it names."""
    paths = sorted(Path(os.environ["HEARTNET_DATA"], "teaching_sounds").glob("*.mp3"))
    if not paths:
        raise SystemExit(__doc__)
    for path in paths:
        phase = next((phase for pattern, phase in MURMURS.items() if re.search(pattern, path.stem)), None)
        yield path, phase, [name for name, pattern in EXTRA_SOUNDS.items() if re.search(pattern, path.stem)]
