"""Keys and file names that a spreadsheet, a terminal or a browser would act on."""

import pyarrow as pa

COLUMNS = "--key id --delta n"
HOSTILE = [
    "=1+1",
    " @SUM(A1)",
    "+cmd",
    "-2+3",
    "\t=A1",
    "a;=A1",
    "\x1b[2J\r\u202e",
    "<script>x</script>",
    '"><img src=x>',
    "-5",
]
HOSTILE_FILES = {"a.parquet": pa.table({"id": HOSTILE, "n": range(10, 0, -1)}), "<b>.csv": "id,n\n"}
