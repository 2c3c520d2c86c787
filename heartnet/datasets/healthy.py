"""Which of a dataset's classes is the healthy one, as far as their names say."""

import re
from collections.abc import Sequence

from heartnet.core.text import fold

_HEALTHY = re.compile(r"normal|n|absent|healthy|controls?|neg(ative)?|no|none|false|(-1|0)(\.0)?")
_BEFORE, _AFTER = ("no", "non", "not", "without"), ("absent", "free", "negative", "neg", "none", "no")
_NO_DISEASE = re.compile("(?<!ab)normal|(?<!un)healthy|control|innocent|benign|physiologic|^(well|ok|good|regular)$")


def healthy_class(labels: Sequence[str]) -> str | None:
    """The one of `labels` whose name means healthy, or else the one that denies a finding. None if several do."""
    found = [label for label in labels if _HEALTHY.fullmatch(label.casefold())]
    found = found or [label for label in labels if _denies_a_finding(label, labels)]
    return found[0] if len(found) == 1 else None


def _denies_a_finding(label: str, labels: Sequence[str]) -> bool:
    """`no murmur` does. `non-X` may name a disease, and `noise` denies nothing, unless every other class has the X."""
    name = fold(label)
    findings = [name.removeprefix(word) for word in _BEFORE] + [name.removesuffix(word) for word in _AFTER]
    findings = [finding for finding in findings if finding and finding != name]
    if any(map(_NO_DISEASE.search, findings)):
        return False
    shared = any(all(finding in fold(other) for other in labels) for finding in findings)
    return shared or bool(re.match(r"(no|without)[\W_]", label.casefold()))
