"""The report as an A4 PDF whose first page is enough to decide from."""

import io
import textwrap
from typing import Any
from zoneinfo import ZoneInfo

from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    CondPageBreak,
    Flowable,
    Frame,
    KeepTogether,
    PageTemplate,
    Spacer,
    Table,
)

from models.report import Report
from webapp.reports import drawings
from webapp.reports.drawings import BRAND, MUTED, RULE, URGENT, WIDTH
from webapp.reports.typesetting import font, one_line, text

_MARGIN = 15 * mm
_FLUSH = [
    ("VALIGN", (0, 0), (-1, -1), "TOP"),
    ("LEFTPADDING", (0, 0), (-1, -1), 0),
    ("RIGHTPADDING", (0, 0), (-1, -1), 4),
    ("TOPPADDING", (0, 0), (-1, -1), 1),
    ("BOTTOMPADDING", (0, 0), (-1, -1), 1),
]
_RULED = [*_FLUSH, ("LINEBELOW", (0, 0), (-1, -1), 0.3, RULE)]
# Longer conditions or medication are printed in full at the end, to leave page one its findings.
_SHORT_FACT = 160


def signature(report: Report, time_zone: str) -> str:
    if report.signed_at is None:
        return "Draft: not signed by a doctor."
    when = report.signed_at.astimezone(ZoneInfo(time_zone)).strftime("%d %b %Y %H:%M")
    return f"Signed electronically on {when} by {report.signed_by}"


def render(report: Report, content: dict[str, Any]) -> bytes:
    def frame_page(canvas: Canvas, document: BaseDocTemplate) -> None:
        canvas.setFont(font(), 7)
        canvas.setFillColor(MUTED)
        canvas.drawString(_MARGIN, 9 * mm, one_line(content["patient"], 90 * mm, 7))
        state = f"Report {str(report.id)[:8]}" if report.signed_at else "DRAFT"
        canvas.drawRightString(A4[0] - _MARGIN, 9 * mm, f"{state} · page {document.page}")

    output = io.BytesIO()
    document = BaseDocTemplate(output, pagesize=A4, title="Arrhythmia report", author="Nabz")
    body = Frame(_MARGIN, _MARGIN, WIDTH, A4[1] - 2 * _MARGIN + 3 * mm, 0, 0, 0, 0)
    document.addPageTemplates(PageTemplate(frames=[body], onPage=frame_page))
    document.build([*_first_page(report, content), *_evidence(content)])
    return output.getvalue()


def _heading(words: str, room: float = 20 * mm) -> list[Flowable]:
    return [CondPageBreak(room), Spacer(0, 3 * mm), text(words, 9.5, bold=True, color=BRAND)]


def _cells(rows: list[list[str]], widths: list[float], style: list[Any]) -> Table:
    """Rows of a label and a value, or of several such pairs."""
    cells = [
        [
            text(words, color=drawings.INK if i % 2 or len(row) % 2 else MUTED, width=widths[i])
            for i, words in enumerate(row)
        ]
        for row in rows
    ]
    return Table(cells, widths, style=style, splitInRow=True)


def _first_page(report: Report, content: dict[str, Any]) -> list[Flowable]:
    facts = [
        [name, textwrap.shorten(value, _SHORT_FACT, placeholder=" … (see the last page)")]
        for name, value in content["identity"]
    ]
    title = "Arrhythmia report" + (": amendment" if report.amends_id else "")
    story: list[Flowable] = [
        Table(
            [[text(title, 15, bold=True, color=BRAND), text(content["clinic"], 9, width=65 * mm)]],
            [115 * mm, 65 * mm],
            style=[
                *_FLUSH,
                ("VALIGN", (0, 0), (-1, -1), "MIDDLE"),
                ("LINEBELOW", (0, 0), (-1, 0), 1, BRAND),
            ],
        ),
        Spacer(0, 2 * mm),
        text(content["patient"], 12, bold=True),
        _cells(
            [left + right for left, right in zip(facts[:3], facts[3:], strict=True)],
            [26 * mm, 39 * mm, 20 * mm, 95 * mm],
            _FLUSH,
        ),
        *(text(caution, bold=True) for caution in content["cautions"]),
    ]
    if content["headline"]:
        story += _heading("Findings that need attention")
        story += [text(line, 8.5, bold=True, color=URGENT) for line in content["headline"]]
    story += _heading("Conclusion")
    if report.amends_id:
        earlier = f"Amends report {str(report.amends_id)[:8]}: {report.amendment_reason}"
        story.append(text(earlier, bold=True))
    if report.conclusion:
        story += [text(report.conclusion, 9), Spacer(0, mm)]
    story.append(text(signature(report, content["time_zone"]), color=MUTED))

    half = WIDTH / 2
    blocks = [
        [*_heading(table["title"])[1:], _cells(table["rows"], [25 * mm, half - 29 * mm], _RULED)]
        for table in content["tables"]
    ]
    story.append(Table(list(zip(blocks[::2], blocks[1::2], strict=True)), [half] * 2, style=_FLUSH))
    story += [*_heading("Trend", 55 * mm), drawings.trend(content["trend"])]
    disclaimer = "Nabz is decision support, not a certified medical device."
    story.append(
        text(f"Grey: no data. Times are in {content['time_zone']}. {disclaimer}", 7, color=MUTED)
    )
    return story


def _evidence(content: dict[str, Any]) -> list[Flowable]:
    story: list[Flowable] = []
    if content["symptoms"]:
        story += _heading("Symptoms, and the rhythm at that moment")
        story.append(_cells(content["symptoms"], [25 * mm, 75 * mm, 80 * mm], _RULED))
    if content["strips"]:
        story += _heading("Strips", 55 * mm)
    for strip in content["strips"]:
        drawing, scale = drawings.strip(strip)
        about = text(f"{strip['time']} · {scale}", 7, color=MUTED, width=85 * mm)
        caption = Table(
            [[text(strip["title"], bold=True), about]], [95 * mm, 85 * mm], style=_FLUSH
        )
        story.append(KeepTogether([Spacer(0, 2 * mm), caption, drawing]))
    story += _heading("By the hour", 30 * mm)
    compact = [
        ("FONT", (0, 0), (-1, -1), font(), 7.5, 9),
        ("FONT", (0, 0), (-1, 0), font(True), 7.5, 9),
        ("ALIGN", (1, 0), (-1, -1), "RIGHT"),
    ]
    widths = [25 * mm, 20 * mm, *[15 * mm] * 9]
    story.append(Table(content["hourly"], widths, style=[*_RULED, *compact], repeatRows=1))
    for name, value in content["identity"]:
        if len(value) > _SHORT_FACT:
            story += [*_heading(name), text(value)]
    return [*story, *_heading("Method"), *(text(line, color=MUTED) for line in content["method"])]
