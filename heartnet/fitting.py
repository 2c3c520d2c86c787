"""Released import paths, forwarded. Nothing in heartnet imports this."""

import sys

from heartnet.models import optimisers
from heartnet.trainer import batches as datamodules
from heartnet.trainer import context

for name, module in {"context": context, "datamodules": datamodules, "optimisers": optimisers}.items():
    sys.modules[f"{__name__}.{name}"] = module
