"""Small files that ask for much memory or time, for tests and for the `limits` benchmark."""

import zipfile
from itertools import repeat

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = 'xmlns="http://schemas.openxmlformats.org/package/2006/relationships"'
SECTION = ("from", "to", "km", "note"), ("A", "B", "10")


def packed(path, members):
    """A zip. Each member is given as pieces of text, so that none is whole in memory."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, pieces in members.items():
            with archive.open(name, "w") as member:
                for piece in pieces:
                    member.write(piece.encode())
    return path


def xlsx(path, rows, shared=()):
    """`rows` and `shared` are pieces of the XML of the one sheet and of the shared strings."""

    def relations(kind, target):
        link = f'<Relationship Id="a" Type="{_RELATION}/{kind}" Target="{target}"/>'
        return [f"<Relationships {_PACKAGE}>{link}</Relationships>"]

    sheets = '<sheets><sheet name="a" sheetId="1" r:id="a"/></sheets>'
    return packed(
        path,
        {
            "_rels/.rels": relations("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": [f'<workbook {_MAIN} xmlns:r="{_RELATION}">{sheets}</workbook>'],
            "xl/_rels/workbook.xml.rels": relations("worksheet", "worksheets/a.xml"),
            "xl/sharedStrings.xml": [f"<sst {_MAIN}>", *shared, "</sst>"],
            "xl/worksheets/a.xml": [
                f"<worksheet {_MAIN}><sheetData>",
                *rows,
                "</sheetData></worksheet>",
            ],
        },
    )


def row(cells, more=""):
    texts = "".join(f'<c t="inlineStr"><is><t>{cell}</t></is></c>' for cell in cells)
    return f"<row>{texts}{more}</row>"


def one_string_in_many_cells(path, rows=4000):
    body = repeat(row(SECTION[1], '<c t="s"><v>0</v></c>'), rows)
    return xlsx(path, [row(SECTION[0]), *body], [f"<si><t>{'a' * 10**6}</t></si>"])


def many_shared_strings(path, millions=90):
    return xlsx(path, map(row, SECTION), repeat("<si/>" * 10**6, millions))


def far_cell(path):
    """With its attributes in an order that no spreadsheet writes."""
    return xlsx(path, [*map(row, SECTION), "<row><c t='n' r='XFD999999'><v>1</v></c></row>"])


def repeated_ods_cells(path):
    cell = '<table:table-cell office:value-type="string" table:number-columns-repeated="999">'
    line = f"{cell}<text:p>{'a' * 1000}</text:p></table:table-cell>"
    rows = f'<table:table-row table:number-rows-repeated="9999">{line}</table:table-row>'
    table = f'<table:table table:name="a">{rows}</table:table>'
    return packed(
        path,
        {
            "mimetype": ["application/vnd.oasis.opendocument.spreadsheet"],
            "META-INF/manifest.xml": ["<manifest:manifest/>"],
            "content.xml": [f"<office:document-content>{table}</office:document-content>"],
        },
    )


def gpx(inside="", attribute="", prologue=""):
    point = '<trkpt lat="50" lon="30"{}><time>2026-01-01T10:00:0{}Z</time>{}</trkpt>'
    points = point.format(attribute, 0, inside) + point.format("", 1, "")
    return f"{prologue}<gpx><trk><trkseg>{points}</trkseg></trk></gpx>"
