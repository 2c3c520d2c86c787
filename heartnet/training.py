"""Released import paths, forwarded. Nothing in heartnet imports this."""

import sys

from heartnet.folds import splits
from heartnet.workflows import segmenter_recipes as segmenters

for name, module in {"segmenters": segmenters, "splits": splits}.items():
    sys.modules[f"{__name__}.{name}"] = module
