"""Excel workbooks (.xlsx), as the text that their sheet of data would be saved as."""

import csv
import io
import re
import warnings
import zipfile

from jgeo.errors import InputError
from jgeo.io.text.encoding import PathLike, check_size, refusing_damage, warn


def sheet_text(content: bytes, path: PathLike) -> bytes:
    """The visible sheet with the most numbers, with tabs between its cells. A formula gives its value."""
    import openpyxl

    with refusing_damage(path, "xlsx"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips
        check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()), path)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = [list(map(_spelt, row)) for row in sheet.values]
    counts = {
        title: sum(bool(re.match(r"[-+]?\d", c)) for row in rows for c in row)
        for title, rows in sheets.items()
    }
    titles = sorted(filter(counts.__getitem__, counts), key=lambda title: -counts[title])
    if not titles:
        raise InputError(
            f"{path} has no sheet with numbers; if they are formulas, save it from a spreadsheet"
        )
    if titles[1:]:
        others = ", ".join(map(repr, titles[1:]))
        warn(f"{path}: read the sheet {titles[0]!r}, not {others}; to read another, save it as its own file")
    rows = sheets[titles[0]]
    used = sorted({at for row in rows for at, cell in enumerate(row) if cell})
    cells = [[row[at] if at < len(row) else "" for at in used] for row in rows]
    if len(used) == 1:  # lines of text that were pasted in whole
        return "".join(f"{row[0]}\n" for row in cells).encode()
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    return text.getvalue().encode()


def _spelt(cell: object) -> str:
    if isinstance(cell, float):  # 1.234 could pass for thousands, but 1.2340 cannot
        return re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(cell))
    return "" if cell is None else " ".join(str(cell).split())
