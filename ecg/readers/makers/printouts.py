"""A PDF or a picture holds no samples. Its refusal says where the device keeps them."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

from ecg.readers.channels import NotARecordingError

MARKS = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*")
_SEARCHED_BYTES = 1 << 20
_DIRECTIONS = {
    "kardia|alivecor": "Kardia keeps each recording as an .atc file: ask AliveCor or your clinic's "
    "KardiaPro account for it",
    "withings|health ?mate|scanwatch": "in the Withings app choose Settings, Export All Health "
    "Data, and supply the zip or its signal.csv",
    "fitbit|pixel watch": "export your Fitbit data with Google Takeout, and supply a file from its "
    "Atrial Fibrillation ECG folder",
    "samsung|galaxy watch": "Samsung Health Monitor shares only a PDF, so show it to your doctor",
    "apple watch|watchos|watch\\d+,\\d|ios version": "in Apple Health tap your picture, then "
    "Export All Health Data, and supply export.zip",
    "philips|pagewriter|intellispace": "export it from the Philips cart as XML or DICOM",
    "ge healthcare|12sl|marquette": "export it from MUSE or the GE cart as XML with waveforms",
}
_ANY = (
    "export the ECG as data (Apple Health: export.zip; Withings: signal.csv; Fitbit: Google "
    "Takeout; Kardia: .atc; a clinic's cart: XML, DICOM or SCP-ECG)"
)


def refusal(path: Path) -> NotARecordingError:
    with path.open("rb") as file:
        raw = file.read(_SEARCHED_BYTES)
    parts = [path.name.encode(errors="replace"), re.sub(rb"[^ -~\0]{2}[^\n]*", b"", raw)]
    for stream in re.split(rb"(?<!end)stream\r?\n", raw)[1:30]:
        with suppress(zlib.error):
            parts.append(zlib.decompressobj().decompress(stream, _SEARCHED_BYTES // 4))
    # A name in UTF-16 has a zero before each letter.
    words = b" ".join(parts).replace(b"\0", b"").decode("latin-1").casefold()
    advice = next((say for maker, say in _DIRECTIONS.items() if re.search(maker, words)), _ANY)
    return NotARecordingError(f"The file is a picture or a PDF, which holds no samples: {advice}.")
