"""The one renderer. The web page shows a view, and the printable report is the same view in a document."""

import base64
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from gaitlens.explain.rules import quantity
from gaitlens.explain.wording import FINDINGS, percent
from gaitlens.report import explanation_figures, gait_figures
from gaitlens.report.style import as_svg, styled
from gaitlens.runtime.card import MODEL_TITLES
from gaitlens.runtime.pipeline import Assessed
from gaitlens.runtime.progress import Progress

TEMPLATES = Path(__file__).parent / "templates"


def _image(figure: Figure, alt: str) -> Markup:
    # As an image, a figure's inline styles stay outside the page's content security policy.
    source = base64.b64encode(as_svg(figure)).decode()
    return Markup('<img class="figure" alt="{}" src="data:image/svg+xml;base64,{}">').format(alt, source)


_ENVIRONMENT = Environment(
    loader=FileSystemLoader(TEMPLATES), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
_ENVIRONMENT.filters.update(percent=percent, quantity=quantity, image=_image)
_ENVIRONMENT.globals.update(FINDINGS=FINDINGS, TITLES=MODEL_TITLES, why=explanation_figures, gait=gait_figures)


def assessment_view(assessed: Assessed, name: str) -> str:
    result = assessed.assessment
    with styled():
        return _ENVIRONMENT.get_template("assessment.html").render(
            result=result,
            diagnosis=result.require_diagnosis(),
            walk=assessed.walk,
            spec=assessed.spec,
            name=_readable(name),
        )


def progress_view(progress: Progress, names: Sequence[str]) -> str:
    with styled():
        return _ENVIRONMENT.get_template("progress.html").render(
            progress=progress, names=[_readable(name) for name in names]
        )


def view(template: str, **context: object) -> str:
    return _ENVIRONMENT.get_template(template).render(context)


def document(view: str, title: str = "GaitLens report") -> str:
    """A view as one self-contained file."""
    style = (TEMPLATES / "report.css").read_text(encoding="utf-8")
    return _ENVIRONMENT.get_template("document.html").render(view=Markup(view), style=Markup(style), title=title)


def _readable(name: str) -> str:
    return name.encode(errors="replace").decode()
