"""A chart as markup that can stand inside an HTML page beside others."""

import io
import re
from xml.etree import ElementTree

from matplotlib.figure import Figure

_FONT_FAMILY = re.compile(r"font-family:[^;]*;?")


def inline_svg(chart: Figure, prefix: str, description: str) -> str:
    """It scales to its container and takes the page's font. `prefix` keeps its ids apart from others'."""
    drawing = io.BytesIO()
    chart.savefig(drawing, format="svg")
    root = ElementTree.fromstring(drawing.getvalue())
    for element in list(root.iter()):
        element.tag = _local(element.tag)
        element.attrib = {_local(name): _own(_local(name), text, prefix) for name, text in element.items()}
        # Matplotlib's style sheet would apply to the whole page.
        element[:] = [child for child in element if _local(child.tag) not in ("metadata", "style")]
        element.tail = None
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return ElementTree.tostring(root, encoding="unicode")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _own(attribute: str, value: str, prefix: str) -> str:
    if attribute == "id":
        return prefix + value
    if attribute == "href":
        return f"#{prefix}{value[1:]}" if value.startswith("#") else value
    if attribute == "d":
        return " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())  # a hundredth of a point is enough
    return _FONT_FAMILY.sub("", value).replace("url(#", f"url(#{prefix}")
