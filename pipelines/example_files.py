"""Writes the made-up files that the manual's guides use, to the folder build/demo."""

import datetime
import random
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

CITIES = ["Leeds", "Lima", "Oslo", "Pune"]


def payments(draw: random.Random) -> pa.Table:
    """About 20,000 accounts, of which a few are large. One payment in ten is refunded."""
    rows = []
    for _ in range(100_000):
        account = int(20_000 * draw.random() ** 4)
        amount = Decimal(int(100 / (draw.random() + 0.001))) / 100
        row = {"branch": CITIES[account % 4], "account": f"A{account:05}", "amount": amount}
        rows.append(row)
        if draw.random() < 0.1:
            rows.append(row | {"amount": -amount})
    return pa.Table.from_pylist(rows)


def orders(draw: random.Random) -> list[dict[str, object]]:
    return [
        {
            "id": number,
            "city": CITIES[number % 4],
            "price": int(10_000 * draw.random()) / 100,
            "day": datetime.date(2026, 1, 1 + number % 31),
        }
        for number in range(50_000)
    ]


def write(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    draw = random.Random(0)
    pyarrow.csv.write_csv(payments(draw), folder / "payments.csv")
    rows = orders(draw)
    pq.write_table(pa.Table.from_pylist(rows), folder / "orders.parquet")
    rows[41]["city"] = "Rome"
    del rows[7000]
    draw.shuffle(rows)
    pyarrow.csv.write_csv(pa.Table.from_pylist(rows), folder / "export.csv")


if __name__ == "__main__":
    write(Path("build/demo"))
