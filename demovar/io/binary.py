"""Rows from workbooks and R files, with limits on how far they may expand."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from demovar._base import checks
from demovar._base.errors import DataError

MAX_ROWS = 5_000_000
MAX_COLUMNS = 5_000
MAX_CELLS = 30_000_000
MAX_UNPACKED = 500_000_000

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_R_DATA = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n")
_R_OBJECT = (b"X\n\0\0", b"A\n2\n", b"A\n3\n")


def check_size(name: str, rows: int, columns: int, cells: int) -> None:
    """Refuse a table beyond the stated limits."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise DataError(
            f"{name} is beyond the limits of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells. Remove stray cells far from the table, or split it."
        )


def is_workbook(content: bytes) -> bool:
    """Whether the content is .xlsx, .ods or .xls."""
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def is_r_file(content: bytes) -> bool:
    """Whether the content is .rds or .RData."""
    return content.startswith((*_PACKERS, *_R_DATA, *_R_OBJECT))


def workbook_rows(content: bytes, name: str, sheet: str | int | None) -> list[list[Any]]:
    """The cells of the chosen sheet, or of the only one that holds a table."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_archive(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            sheets = [book.get_sheet_by_name(title) for title in names]
            filled = [s.name for s in sheets if s.height and s.width]
            names = [s.name for s in sheets if s.height > 1 and s.width > 1] or filled or names[:1]
        return book.get_sheet_by_name(_pick(names, sheet, name, "sheets")).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile, EOFError, OSError) as error:
        raise DataError(f"{name} is not a workbook that can be read ({error}). Save it again.") from None


def _check_archive(content: bytes, name: str) -> None:
    """Measure sheets before parsing: one far-off cell makes the parser allocate the whole rectangle."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
            raise _too_large(name)
        for entry in archive.namelist():
            if entry == "content.xml":
                rows, columns = _ods_extent(archive.read(entry))
            elif "worksheets/" in entry and entry.endswith(".xml"):
                rows, columns = _xlsx_extent(archive.read(entry))
            else:
                continue
            check_size(name, rows, columns, rows * columns)


def _xlsx_extent(xml: bytes) -> tuple[int, int]:
    rows, last = 0, b""
    for cell in re.finditer(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]+)(\d+)["'][^<>]*(?<!/)>""", xml):
        rows = max(rows, int(cell[2]))
        if (len(cell[1]), cell[1]) > (len(last), last):
            last = cell[1]
    return rows, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(last)))


def _ods_extent(xml: bytes) -> tuple[int, int]:
    rows = columns = row = column = 0
    for tag in re.finditer(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*|/)?>", xml):
        attributes = tag[2] or b""
        repeated = re.search(rb"""-repeated=["'](\d+)""", attributes)
        step = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            row = 0
        elif tag[1] == b"table-row":
            row, column = row + step, 0
        else:
            column += step
            if b"value-type" in attributes:
                rows, columns = max(rows, row), max(columns, column)
    return rows, columns


def r_rows(content: bytes, name: str, wanted: str | int | None) -> Iterator[list[Any]]:
    """The header and rows of the chosen data frame or matrix, or of the only one."""
    objects = {key: _as_frame(value) for key, value in _r_objects(content, name).items()}
    frames = {key: frame for key, frame in objects.items() if frame is not None}
    if not frames:
        raise DataError(f"{name} holds no data frame or matrix. In R, save one with saveRDS().")
    frame = frames[_pick(list(frames), wanted, name, "tables")]
    check_size(name, len(frame), frame.shape[1], frame.size)
    header = [str(column) for column in frame.columns]
    if not all(str(label).isdigit() for label in frame.index):
        frame, header = frame.reset_index(allow_duplicates=True), ["", *header]
    yield header
    yield from frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def _r_objects(content: bytes, name: str) -> dict[str, Any]:
    import rdata

    def date(days: Any, _: Any) -> Any:
        return pd.to_datetime(pd.Series(days, dtype=float), unit="D").array

    def moment(seconds: Any, attributes: Any) -> Any:
        times = pd.to_datetime(pd.Series(seconds, dtype=float), unit="s", utc=True)
        return times.dt.tz_convert(str(next(iter(attributes.get("tzone", [])), "")) or "UTC").array

    try:
        for mark, packer in _PACKERS.items():
            if content.startswith(mark):
                content = packer.open(io.BytesIO(content)).read(MAX_UNPACKED + 1)
                break
        if len(content) > MAX_UNPACKED:
            raise _too_large(name)
        several = content.startswith(_R_DATA)
        if not several and not content.startswith(_R_OBJECT):
            raise DataError(f"{name} is compressed but is not an R file. Unpack it first.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # R classes without a converter, such as tibbles, read as their base
            parsed = rdata.parser.parse_data(content, extension=".rda" if several else ".rds")
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": date, "POSIXct": moment}
            value = rdata.conversion.convert(parsed, classes)
    except DataError:
        raise
    except Exception as error:  # the parser has no error type of its own
        raise DataError(f"{name} is not an R file that can be read ({error}). Export it as CSV.") from None
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else {name: value}


def _as_frame(value: Any) -> pd.DataFrame | None:
    if getattr(value, "ndim", 0) != 2:
        return None
    return value.to_pandas() if hasattr(value, "to_pandas") else pd.DataFrame(value)


def _pick(names: Sequence[str], wanted: str | int | None, file: str, kind: str) -> str:
    if wanted is None:
        if len(names) == 1:
            return names[0]
        raise DataError(
            f"{file} has several {kind}: {', '.join(names)}. Choose one with --sheet, or read_table(sheet=)."
        )
    if str(wanted) not in names and str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    return checks.choice(f"The sheet of {file}", wanted, names)


def _too_large(name: str) -> DataError:
    return DataError(f"{name} unpacks to more than the limit of {MAX_UNPACKED // 10**6} MB. Export it as CSV.")
