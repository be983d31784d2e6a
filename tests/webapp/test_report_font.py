import pytest
from reportlab.pdfbase import pdfmetrics

from webapp.reports import typesetting

PERSIAN = "ابپتثجچحخدذرزژسشصضطظعغفقکگلمنوهیيكةآأإئؤء"


@pytest.mark.parametrize("bold", [False, True])
def test_the_font_has_every_form_of_persian_and_other_alphabets(bold):
    words = [f"{c} {c}{c}{c} ل{c} بل{c}" for c in PERSIAN]
    words += ["الله ۱۲۳٤٥،؟", "Άννα Ωμέγα", "Ёлка Ґїў", "שלום", "Nguyễn Łoś Şğı", "±≥µ×–·"]
    glyphs = pdfmetrics.getFont(typesetting.font(bold)).face.charToGlyph
    drawn = "".join(typesetting.one_line(word, 500, 8) for word in words)
    assert {c for c in drawn if ord(c) not in glyphs} == set()
