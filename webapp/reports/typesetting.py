"""Text for the PDF: any user's text stays text, and Persian is joined and runs right to left."""

import io
import unicodedata
from functools import cache
from xml.sax.saxutils import escape

import pymupdf_fonts
from arabic_reshaper import ArabicReshaper
from bidi import get_display
from reportlab.lib.colors import Color
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.utils import simpleSplit
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph

from webapp.reports.drawings import INK, WIDTH

# The font has a lone letter only under its plain code.
_RESHAPER = ArabicReshaper({"use_unshaped_instead_of_isolated": True})


@cache
def font(bold: bool = False) -> str:
    """FiraGO, which covers Latin, Greek, Cyrillic, Hebrew, Arabic and Persian."""
    name, code = ("FiraGO-Bold", "figbo") if bold else ("FiraGO", "figo")
    pdfmetrics.registerFont(TTFont(name, io.BytesIO(pymupdf_fonts.myfont(code))))
    return name


def _joined(words: str) -> str:
    printable = "".join(c for c in words if c in "\n\t" or unicodedata.category(c) != "Cc")
    return _RESHAPER.reshape(unicodedata.normalize("NFC", printable))


def missing_characters(words: str) -> str:
    """Those that the font cannot draw, each once."""
    known = pdfmetrics.getFont(font()).face.charToGlyph
    drawn = (c for c in _joined(words) if not c.isspace() and unicodedata.category(c) != "Cf")
    return "".join(dict.fromkeys(c for c in drawn if ord(c) not in known))


def _direction(words: str) -> str:
    strong = (kind for c in words if (kind := unicodedata.bidirectional(c)) in ("L", "R", "AL"))
    return "L" if next(strong, "L") == "L" else "R"


def one_line(words: str, width: float, size: float) -> str:
    """Ready for `canvas.drawString`, cut to the width."""
    lines = simpleSplit(_joined(words), font(), size, width)
    return get_display(lines[0]) if lines else ""


def text(
    words: str, size: float = 8, *, bold: bool = False, color: Color = INK, width: float = WIDTH
) -> Paragraph:
    """A paragraph for a column this wide."""
    lines, joined = [], _joined(words)
    for paragraph in joined.split("\n"):
        if any(unicodedata.bidirectional(c) in ("R", "AL") for c in paragraph):
            # Break first and reorder after, or the last line would come first.
            broken = simpleSplit(paragraph, font(bold), size, width - 8)
            lines += [get_display(line, base_dir=_direction(paragraph)) for line in broken]
        else:
            lines.append(paragraph)
    style = ParagraphStyle(
        "text",
        fontName=font(bold),
        fontSize=size,
        leading=1.3 * size,
        textColor=color,
        alignment=TA_RIGHT if len(lines) > 1 and _direction(joined) == "R" else TA_LEFT,
    )
    return Paragraph("<br/>".join(map(escape, lines)), style)


def named(name: str, aside: str, size: float, color: Color) -> Paragraph:
    """One of our own labels, with a remark in smaller type."""
    style = ParagraphStyle(
        "named", fontName=font(), fontSize=size, leading=1.2 * size, textColor=color
    )
    return Paragraph(
        f'{escape(name)} <font size="{size - 1.5}">{escape(aside and f"({aside})")}</font>', style
    )
