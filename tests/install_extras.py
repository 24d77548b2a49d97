"""Tries each extra, first missing and then installed. tests/install.sh runs it, in an empty folder.

python install_extras.py WHEEL CHECKOUT
"""

import contextlib
import os
import socket
import sqlite3
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

WHEEL, CHECKOUT = sys.argv[1], Path(sys.argv[2])
FOR_DEVELOPERS = {"bench", "docs", "fuzz", "lint", "test"}
COMMAND = [str(Path(sys.executable).with_name("beam-lp")), "heavy", "--key=account", "--csv"]
TABLE = pa.table({"branch": ["york"], "account": ["ann"], "amount": [3]})


def write_workbook(path):
    main = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def link(kind, target):
        return (
            '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
            f'<Relationship Id="r" Type="{kinds}/{kind}" Target="{target}"/></Relationships>'
        )

    rows = [
        f'<row><c t="inlineStr"><is><t>{text}</t></is></c></row>' for text in ("account", "ann")
    ]
    sheets = '<sheets><sheet name="a" sheetId="1" r:id="r"/></sheets>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": link("officeDocument", "xl/workbook.xml"),
        "xl/_rels/workbook.xml.rels": link("worksheet", "worksheets/sheet1.xml"),
        "xl/workbook.xml": f'<workbook {main} xmlns:r="{kinds}">{sheets}</workbook>',
        "xl/worksheets/sheet1.xml": f"<worksheet {main}><sheetData>{''.join(rows)}</sheetData></worksheet>",  # noqa: E501
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)


def write_delta_table(folder):
    (folder / "_delta_log").mkdir(parents=True)
    pq.write_table(TABLE.select(["account"]), folder / "part.parquet")
    schema = r"{\"type\":\"struct\",\"fields\":[{\"name\":\"account\",\"type\":\"string\",\"nullable\":true,\"metadata\":{}}]}"  # noqa: E501
    size = (folder / "part.parquet").stat().st_size
    (folder / f"_delta_log/{0:020}.json").write_text(
        '{"protocol":{"minReaderVersion":1,"minWriterVersion":2}}\n'
        '{"metaData":{"id":"1","format":{"provider":"parquet","options":{}},'
        f'"schemaString":"{schema}","partitionColumns":[],"configuration":{{}}}}}}\n'
        f'{{"add":{{"path":"part.parquet","size":{size},"partitionValues":{{}},'
        '"modificationTime":0,"dataChange":true}}\n'
    )


def expect(words, wanted):
    done = subprocess.run(words, capture_output=True, text=True)
    if wanted not in done.stdout + done.stderr or "Traceback" in done.stderr:
        sys.exit(f"expected {wanted!r} from {' '.join(words)}, got:\n{done.stdout}{done.stderr}")


def main(port):
    """Nothing listens on the port. A driver that reports so has been loaded and has run."""
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="test",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_MAX_ATTEMPTS="1",
        NO_PROXY="127.0.0.1",
    )
    write_workbook("book.xlsx")
    write_delta_table(Path("delta"))
    pq.write_table(TABLE, "payments.parquet")
    with contextlib.closing(sqlite3.connect("shop.db")) as database:
        database.executescript("CREATE TABLE t (account TEXT); INSERT INTO t VALUES ('ann')")
    # By extra: a command that needs it, and what that prints once it is there.
    cases = {
        "excel": ([*COMMAND, "book.xlsx"], '"ann",1'),
        "delta": ([*COMMAND, "delta"], '"ann",1'),
        "sqlite": ([*COMMAND, "sqlite:///shop.db#t"], '"ann",1'),
        "postgresql": ([*COMMAND, f"postgresql://me@127.0.0.1:{port}/shop#t"], "cannot connect"),
        "s3": ([*COMMAND, "s3://shop/a.csv"], "Could not connect"),
        "yaml": ([sys.executable, "-m", "beam_lp.yaml"], "LpSample: beam_lp.yaml.LpSample"),
        "demo": ([sys.executable, str(CHECKOUT / "pipelines/baby_names.py")], "names changed"),
    }
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    assert cases.keys() == project["optional-dependencies"].keys() - FOR_DEVELOPERS
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "install"]
    for extra, (words, wanted) in cases.items():
        expect(words, f"beam-lp[{extra}]")
        subprocess.run([*pip, "--no-compile", f"{WHEEL}[{extra}]"], check=True)
        expect(words, wanted)
        print(f"the extra {extra} is asked for when it is missing, and works once it is there")
    job = [
        f"--yaml_pipeline_file={CHECKOUT}/pipelines/audit_sample.yaml",
        '--jinja_variables={"payments": "payments.parquet", "output": "audit"}',
        "--runner=FnApiRunner",
    ]
    subprocess.run([sys.executable, "-m", "apache_beam.yaml.main", *job], check=True)
    assert list(Path().glob("audit*"))


if __name__ == "__main__":
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        main(reserved.getsockname()[1])
