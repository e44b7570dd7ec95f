"""Markdown and TeX as HTML that needs no script and no network."""

import html
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert_to_element
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

# latex2mathml garbles these silently, and sets align* as they are meant.
_ALIGNED = re.compile(r"\\(begin|end)\{(?:aligned|align|split|gathered|gather|eqnarray)\*?\}")
_EQUATION = re.compile(r"\\(begin|end)\{equation\*?\}")


def mathml(tex: str, *, block: bool) -> str:
    """TeX as MathML. What cannot be converted is shown as TeX, never as a different formula."""
    source = _ALIGNED.sub(r"\\\1{align*}", _EQUATION.sub("", tex))
    try:
        markup = _serialise(convert_to_element(source.strip(), display="block" if block else "inline"))
    except Exception:  # the converter's errors share no base class
        markup = ""
    if not markup or re.search(r">\\[A-Za-z]", markup):
        markup = f'<code class="tex">{html.escape(tex)}</code>'
    return f'<span class="equation">{markup}</span>' if block else markup


def _serialise(element: Any) -> str:
    """The converter leaves character references in its text, and its own serialiser would let `<` through."""
    attributes = "".join(f' {key}="{html.escape(value)}"' for key, value in element.attrib.items() if key != "xmlns")
    text = html.escape(html.unescape(element.text or ""), quote=False)
    return f"<{element.tag}{attributes}>{text}{''.join(map(_serialise, element))}</{element.tag}>"


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return mathml(body, block=False)

    def block_math(self, body: str) -> str:
        return mathml(body, block=True)

    def latex_environment(self, name: str, body: str) -> str:
        return mathml(f"\\begin{{{name}}}{body}\\end{{{name}}}", block=True)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        if url.startswith("attachment:") and url.removeprefix("attachment:") not in self.attachments:
            return text
        return super().image(text, url, title)


def markdown(source: str, folder: Path, attachments: Mapping[str, Any] | None = None) -> str:
    """Markdown as HTML, with the images that it names in `folder` or in `attachments` embedded."""
    renderer = _Renderer(
        escape=False,
        embed_images=True,
        exclude_anchor_links=True,
        path=str(folder),
        attachments=dict(attachments or {}),
    )
    return MarkdownWithMath(renderer=renderer).render(source)
