"""Which kind of workbook a file is: xlsx, xls or ods."""

import io
import zipfile
from collections.abc import Sequence

from demography.findings import Notes, Refusal
from demography.io.formats.ods_file import read_ods
from demography.io.formats.sheet import Sheet, Unreadable, check_unpacked
from demography.io.formats.xls_file import read_xls
from demography.io.formats.xlsx_file import read_xlsx

_XLS = b"\xd0\xcf\x11\xe0"
WORKBOOK_SIGNATURES = (_XLS, b"PK\x03\x04")


def read_workbook(name: str, content: bytes, wanted: Sequence[str], notes: Notes) -> list[Sheet]:
    """The visible sheets, or those named in `wanted`."""
    try:
        if content.startswith(_XLS):
            return read_xls(name, content, wanted, notes)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(item.file_size for item in archive.infolist())
            if "content.xml" in archive.namelist():
                check_unpacked(name, size)
                return read_ods(name, archive.open("content.xml"), wanted, notes)
            check_unpacked(name, size // 10)  # even empty cells take time to skip
            return read_xlsx(name, archive, wanted, notes)
    except Refusal:
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise Unreadable(
            f"{name} is damaged, has a password, or is not an xlsx, xls or ods workbook. Open it in a spreadsheet and "
            "save it as xlsx or CSV, without a password."
        ) from error
