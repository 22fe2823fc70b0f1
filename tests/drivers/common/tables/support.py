from drivers.common.tables import Column, Layout

PLACE = (Column("lat", "latitude"), Column("lon", "longitude"))
POSTS = Layout(
    "posts",
    (Column("coordinate_m", "coordinate"), *PLACE, Column("gradient_permille", required=False)),
)
SPAN = (Column("from_m", "coordinate"), Column("to_m", "coordinate"))
LIMITS = Layout(
    "limits", (*SPAN, Column("limit_kmh", low=0), Column("name", "text", required=False))
)
GRADIENTS = Layout("gradients", (*SPAN, Column("gradient_permille")))
FIXES = Layout("fixes", (Column("time", "time"), *PLACE, Column("speed_mps", required=False)))


def saved(folder, text, encoding="utf-8"):
    path = folder / "table.csv"
    path.write_bytes(text.encode(encoding))
    return path


def values(table):
    return [row for _, row in table.rows()]
