"""The value that a dotted key has in a study, defaults included."""

from typing import Any

from mgjax import search
from mgjax.study.loading.study_file import steps_of
from mgjax.study.study import Study


def value_of(study: Study, key: str) -> Any:
    """The value of `key`, or `None` if it has none."""
    node: Any = study.spec.resolved()
    node["constraints"] = study.limits | node["constraints"]
    for name, kind in search.OPTIMISERS.items():
        node["search"][name] = vars(kind()) | node["search"][name]
    for part in node["components"].values():
        part.setdefault("replacement", part["capital"])
    steps = steps_of(key)
    for depth, step in enumerate(steps):
        if steps[:depth] == ["series", "weather", "scale"] and not isinstance(node, dict):
            break  # one number scales both of the weather's parts
        node = node.get(step) if isinstance(node, dict) else None
    return node
