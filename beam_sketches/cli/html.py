"""Reports as one self-contained page. The templates escape every value."""

import base64
import hashlib
from importlib.resources import files
from typing import Any

import jinja2

from beam_sketches.cli import text

_MOST_GROUPS, _MOST_ROWS = 100, 2000  # beyond these a browser struggles


def _render(template: str, **values: Any) -> bytes:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("beam_sketches.cli"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"spelled": text.spelled, "listed": text.listed, "count": "{:,}".format}
    pages.globals |= {
        "span": text.span,
        "group_title": text.group_title,
        "share": _share,
        "short": _short,
    }
    script = files("beam_sketches.cli").joinpath("templates/sort.js").read_text()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return pages.get_template(template).render(script=script, digest=digest, **values).encode()


def _share(part: float, whole: float = 1) -> str:
    share = part / whole if whole else 0
    return "<0.1%" if 0 < share < 0.001 else f"{share:.1%}"


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else text.spelled(value)[:19]


def profile_page(report: dict[str, Any], by: list[str], sources: list[str]) -> bytes:
    groups = report.get("groups", [report])
    shown = groups
    if len(groups) > _MOST_GROUPS:
        shown = sorted(groups, key=lambda group: -group["rows"])[:_MOST_GROUPS]
    return _render(
        "profile.html", report=report, by=by, groups=groups, shown=shown, sources=sources
    )


def itemsets_page(report: dict[str, Any], sources: list[str]) -> bytes:
    return _render("itemsets.html", report=report, most=_MOST_ROWS, sources=sources)
