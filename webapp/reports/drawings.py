"""The report's trend and strips as vector drawings, for the PDF and, as SVG, for the page."""

import base64
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from reportlab.graphics import renderSVG
from reportlab.graphics.shapes import Drawing, Line, Polygon, PolyLine, Rect, String
from reportlab.lib.colors import Color, HexColor
from reportlab.lib.units import mm

INK, MUTED, RULE = HexColor("#1b2a35"), HexColor("#566874"), HexColor("#dbe3e8")
BRAND, URGENT = HexColor("#0d6473"), HexColor("#b3261e")
_BAND, _NO_DATA, _AF = HexColor("#d3e6e9"), HexColor("#eaeef1"), HexColor("#c9962e")
_FINE, _COARSE = HexColor("#f9e3e1"), HexColor("#eeb7b2")
_BEAT = {"N": MUTED, "S": HexColor("#1f62c4"), "V": HexColor("#c2371b"), "F": HexColor("#8a3fb0")}

WIDTH = 180 * mm
MM_PER_S = 25
_PLOT_HEIGHT = 30 * mm
_TALLEST_MM = 50
_GUTTER = 11 * mm


def svg_uri(drawing: Drawing) -> str:
    svg = renderSVG.drawToString(drawing).replace("Helvetica", "Helvetica, Arial, sans-serif")
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _label(x: float, y: float, text: str, anchor: str = "middle", color: Color = MUTED) -> String:
    return String(
        x, y, text, fontName="Helvetica", fontSize=6.5, textAnchor=anchor, fillColor=color
    )


def _box(x: float, y: float, width: float, height: float, color: Color) -> Rect:
    return Rect(x, y, width, height, fillColor=color, strokeColor=None)


def _stretches(values: Sequence[Any]) -> Iterator[list[int]]:
    """The indices of each unbroken run of known values."""
    for known, run in itertools.groupby(range(len(values)), lambda i: values[i] is not None):
        if known:
            yield list(run)


def _line(points: list[tuple[float, float]], color: Color, width: float) -> PolyLine:
    flat = [round(value, 2) for point in points * (1 + (len(points) == 1)) for value in point]
    return PolyLine(flat, strokeColor=color, strokeWidth=width, strokeLineJoin=1, strokeLineCap=1)


def trend(data: dict[str, Any]) -> Drawing:
    drawing = Drawing(WIDTH, 46 * mm)
    xs = [_GUTTER + edge * (WIDTH - _GUTTER) for edge in data["edges"]]
    rates = [rate for key in ("min_hr", "max_hr") for rate in data[key] if rate is not None]
    low, high = min([50, *rates]) // 25 * 25, math.ceil(max([100, *rates]) / 25) * 25

    def y(rate: float) -> float:
        return 19 * mm + 24 * mm * (rate - low) / (high - low)

    ectopy = list(zip(data["v_per_hour"], data["s_per_hour"], strict=True))
    most = max([10, *(v + s for v, s in ectopy if v is not None and s is not None)])
    for i, (v, s) in enumerate(ectopy):
        x, width = xs[i], xs[i + 1] - xs[i] + 0.1
        if v is None or s is None:
            drawing.add(_box(x, 4 * mm, width, 39 * mm, _NO_DATA))
            continue
        v_height, s_height = (8 * mm * count / most for count in (v, s))
        bars = ((8 * mm, v_height, _BEAT["V"]), (8 * mm + v_height, s_height, _BEAT["S"]))
        for base, height, color in (*bars, (4 * mm, 2.5 * mm * data["af_share"][i], _AF)):
            if height:
                drawing.add(_box(x, base, width, height, color))
    for rate in range(int(low), high + 1, 25 if high - low <= 125 else 50):
        drawing.add(Line(_GUTTER, y(rate), WIDTH, y(rate), strokeColor=RULE, strokeWidth=0.4))
        drawing.add(_label(_GUTTER - 3, y(rate) - 2, str(rate), "end"))
    for run in _stretches(data["mean_hr"]):
        at = {i: (xs[i] + xs[i + 1]) / 2 for i in run}
        band = [(at[i], y(data["max_hr"][i])) for i in run]
        band += [(at[i], y(data["min_hr"][i])) for i in reversed(run)]
        drawing.add(
            Polygon([v for point in band for v in point], fillColor=_BAND, strokeColor=None)
        )
        drawing.add(_line([(at[i], y(data["mean_hr"][i])) for i in run], BRAND, 0.9))
    for base in (4 * mm, 8 * mm):
        drawing.add(Line(_GUTTER, base, WIDTH, base, strokeColor=RULE, strokeWidth=0.4))
    drawing.add(_label(0, 43 * mm - 2, "bpm", "start"))
    drawing.add(_label(_GUTTER - 3, 14 * mm, f"{most:.0f}/h", "end"))
    drawing.add(_label(_GUTTER - 3, 11 * mm, "S", "end", _BEAT["S"]))
    drawing.add(_label(_GUTTER - 3, 8 * mm, "V", "end", _BEAT["V"]))
    drawing.add(_label(_GUTTER - 3, 4 * mm, "AF", "end"))
    last = len(data["ticks"]) - 1
    for i, words in enumerate(data["ticks"]):
        anchor = "start" if i == 0 else "end" if i == last else "middle"
        drawing.add(_label(_GUTTER + i / last * (WIDTH - _GUTTER), 2, words, anchor))
    return drawing


def strip(data: dict[str, Any]) -> tuple[Drawing, str]:
    """The drawing, and the words that give its scale."""
    return _ecg(data) if "samples" in data else _tachogram(data)


def _ecg(data: dict[str, Any]) -> tuple[Drawing, str]:
    samples = np.array(data["samples"], dtype=float)
    low, high = np.nanmin(samples), np.nanmax(samples)
    needed_mm = 5 * math.ceil(2 * (high - low)) if data["calibrated"] else 0
    height = max(_PLOT_HEIGHT, needed_mm * mm if needed_mm <= _TALLEST_MM else 0)
    drawing = Drawing(WIDTH, height + 4 * mm)
    for color, every in ((_FINE, 1), (_COARSE, 5)):
        grid = {"strokeColor": color, "strokeWidth": 0.3}
        for x in range(0, round(WIDTH / mm) + 1, every):
            drawing.add(Line(x * mm, 0, x * mm, height, **grid))
        for row in range(0, round(height / mm) + 1, every):
            drawing.add(Line(0, row * mm, WIDTH, row * mm, **grid))
    gain = 0.8 * height / mm / ((high - low) or 1)
    scale = "amplitude not calibrated"
    if data["calibrated"]:
        # As on a cardiograph, halve the gain until the trace fits, and say so.
        gain = 10.0
        while (high - low) * gain * mm > height:
            gain /= 2
        scale = f"{gain:g} mm/mV"
        foot, top = 5 * mm, (5 + gain) * mm
        pulse = [(0, foot), (mm, foot), (mm, top), (3 * mm, top), (3 * mm, foot), (4 * mm, foot)]
        drawing.add(_line(pulse, INK, 0.6))
    ys = height / 2 + (samples - (low + high) / 2) * gain * mm

    def x_of(time_s: float) -> float:
        return (5 + time_s * MM_PER_S) * mm

    for run in _stretches(data["samples"]):
        drawing.add(_line([(x_of(i / data["fs"]), ys[i]) for i in run], INK, 0.6))
    for time_s, label, rr_ms in zip(data["beats_s"], data["labels"], data["rr_ms"], strict=True):
        drawing.add(_label(x_of(time_s), height + 3, label, color=_BEAT.get(label, INK)))
        if rr_ms and rr_ms >= 330:
            drawing.add(_label(x_of(time_s - rr_ms / 2000), height + 3, str(rr_ms)))
    return drawing, f"{data['lead']}, {MM_PER_S} mm/s, {scale}"


def _tachogram(data: dict[str, Any]) -> tuple[Drawing, str]:
    drawing = Drawing(WIDTH, _PLOT_HEIGHT)
    high = 500 * math.ceil(max([1400, *filter(None, data["rr_ms"])]) * 1.08 / 500)
    points = [
        (
            _GUTTER + time_s / data["length_s"] * (WIDTH - _GUTTER - 4),
            3 + (rr_ms or 0) / high * (_PLOT_HEIGHT - 8),
        )
        for time_s, rr_ms in zip(data["beats_s"], data["rr_ms"], strict=True)
    ]
    for rr_ms in range(0, high + 1, 500 * math.ceil(high / 3000)):
        y = 3 + rr_ms / high * (_PLOT_HEIGHT - 8)
        drawing.add(Line(_GUTTER, y, WIDTH, y, strokeColor=RULE, strokeWidth=0.4))
        drawing.add(_label(_GUTTER - 3, y - 2, str(rr_ms), "end"))
    for run in _stretches(data["rr_ms"]):
        drawing.add(_line([points[i] for i in run], MUTED, 0.4))
        for i in run:
            (x, y), label = points[i], data["labels"][i]
            drawing.add(_box(x - 1, y - 1, 2, 2, _BEAT.get(label, INK)))
            if label != "N":
                drawing.add(_label(x, y - 8, label, color=_BEAT.get(label, INK)))
    return drawing, f"No ECG: RR intervals in ms over {data['length_s']:g} s"
