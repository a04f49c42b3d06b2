"""Rendering a page as one offline HTML file, with its figures inside it."""

import base64
import hashlib
import io
import warnings
from importlib.resources import files
from typing import Any

import matplotlib
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from ..storage.version import VERSION


def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(picture, format=kind, dpi=110, metadata={"CreationDate": None} if kind == "pdf" else None)
    return picture.getvalue()


def render(template: str, script: str | None = None, **content: Any) -> str:
    environment = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined)
    environment.filters["picture"] = lambda figure: (
        "data:image/png;base64," + base64.b64encode(image_bytes(figure)).decode()
    )
    code = files(__package__).joinpath("templates", script).read_text("utf-8") if script else ""
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()  # no other script may run
    return environment.get_template(template).render(version=VERSION, script=code, script_hash=digest, **content)
