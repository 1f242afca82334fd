"""Reading files: time against pandas, peak memory against the draws, and limits under a cap.

Usage: python benchmarks/reading.py [speed|limits] [--megabytes 200] [--only NAME ...]

Each reading runs in a process of its own, and its imports are not timed. It needs Linux.
"""

import argparse
import gzip
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import print_table

CHAINS = 4
MEMORY_CAP = 2 << 30
MEASURE = """
import json, sys, time, warnings
import pandas as pd
from mcmc_tavc import read_draws

def resident(key):
    line = next(line for line in open("/proc/self/status") if line.startswith(key))
    return int(line.split()[1]) * 1024

reader, path, options = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
warnings.simplefilter("ignore")
before = resident("VmRSS")
start = time.perf_counter()
used = time.process_time()
if reader == "pandas":
    size = (pd.read_parquet if path.endswith("parquet") else pd.read_csv)(path, **options).size * 8
else:
    size = sum(variable.nbytes for variable in read_draws(path, burn_in=0).values())
print(time.perf_counter() - start, time.process_time() - used, (resident("VmHWM") - before) / size)
"""


def random_rows(columns, style, delimiter):
    """About 2 MB of rows, which the files repeat."""
    text = io.StringIO()
    values = np.random.default_rng(0).normal(size=(max(200_000 // columns, 8), columns))
    np.savetxt(text, values, style, delimiter)
    return text.getvalue().splitlines(keepends=True)


def write_rows(path, size, header, rows, prefix=lambda row, count: "", rows_a_draw=1):
    """Write about ``size`` bytes. ``prefix`` gives the text that numbers each row."""
    sample_bytes = sum(len(prefix(number, len(rows)) + row) for number, row in enumerate(rows))
    count = size * len(rows) // sample_bytes
    count -= count % (CHAINS * rows_a_draw)
    with open(path, "w") as file:
        file.write(header + "\n")
        file.writelines(prefix(row, count) + rows[row % len(rows)] for row in range(count))


def names(count, delimiter=","):
    return delimiter.join(f"theta[{index}]" for index in range(count))


def stan(path, size, columns=2000):
    header = "# stan_version_major = 2\nlp__," + ",".join(f"x.{i + 1}" for i in range(columns))
    write_rows(path, size, header, random_rows(columns + 1, "%.6g", ","))
    return {"comment": "#"}


def table(path, size, columns=50, style="%.17g", in_turns=False):
    def prefix(row, count):
        if in_turns:
            draw, chain = divmod(row, CHAINS)
        else:
            chain, draw = divmod(row, count // CHAINS)
        return f"{chain},{draw},"

    write_rows(path, size, "chain,draw," + names(columns), random_rows(columns, style, ","), prefix)
    return {}


def beast(path, size):
    rows = random_rows(30, "%.17g", "\t")
    write_rows(path, size, "state\t" + names(30, "\t"), rows, lambda row, _: f"{1000 * row}\t")
    return {"sep": "\t"}


def cobaya(path, size):
    header = "# weight minuslogpost " + names(30, " ")
    rows = random_rows(31, "%15.8g", " ")
    write_rows(path, size, header, rows, lambda row, _: f"{row % 5 + 1:15} ")
    return {"sep": r"\s+", "skiprows": 1, "header": None}


def coda(path, size, scalars=100):
    rows = random_rows(1, "%.6g", " ")
    length = size // (17 * scalars)
    with open(path, "w") as file:
        file.write(
            "".join(f"{row + 1}  {rows[row % len(rows)]}" for row in range(length)) * scalars
        )
    index = (f"x[{i + 1}] {i * length + 1} {(i + 1) * length}\n" for i in range(scalars))
    path.with_name("CODAindex.txt").write_text("".join(index))
    return {"sep": r"\s+", "header": None}


def long_form(path, size, scalars=100):
    def prefix(row, count):
        chain, draw = divmod(row // scalars, max(count // scalars // CHAINS, 1))
        return f"{chain},{draw},x[{row % scalars}],"

    rows = random_rows(1, "%.17g", ",")
    write_rows(path, size, "chain,draw,variable,value", rows, prefix, rows_a_draw=scalars)
    return {}


def parquet(path, size):
    values = np.random.default_rng(0).normal(size=(size // 800, 100))
    pd.DataFrame(values, columns=names(100).split(",")).to_parquet(path)
    return {}


FILES = {
    "CmdStan, 2,000 columns": ("stan.csv", stan),
    "Table, 50 columns of 17 digits": ("table.csv", table),
    "The same, chains in turns": ("turns.csv", lambda *where: table(*where, in_turns=True)),
    "Table, 5 columns of 6 digits": ("narrow.csv", lambda *where: table(*where, 5, "%.6g")),
    "BEAST, 30 columns": ("beast.log", beast),
    "Cobaya, 30 columns": ("cobaya.1.txt", cobaya),
    "CODA, 100 scalars": ("CODAchain1.txt", coda),
    "Long form, 100 scalars": ("long.csv", long_form),
    "Parquet, 100 columns": ("table.parquet", parquet),
}


def measure(reader, path, options):
    command = [sys.executable, "-c", MEASURE, reader, path, json.dumps(options)]
    return np.array(subprocess.check_output(command).split(), float)


def speed(folder, size, only, repeat):
    for title, (name, write) in FILES.items():
        if only and name not in only:
            continue
        path = folder / name
        options = write(path, size)
        runs = [[measure(r, path, options) for r in ("ours", "pandas")] for _ in range(repeat)]
        ours, of_pandas = np.min(runs, axis=0)
        seconds, processor, memory = ours
        pandas_seconds, pandas_processor, _ = of_pandas
        path.unlink()
        figures = memory, seconds / pandas_seconds, processor / pandas_processor
        yield title, *(f"{figure:.2f}" for figure in figures)


def past_the_limits():
    yield "2 GB of rows in gzip", gzip.compress(b"a\n") + gzip.compress(b"1\n" * 10**7) * 100
    yield "2 GB of comments in gzip", gzip.compress(b"# \n" * 10**7) * 67
    archive = io.BytesIO()
    with (
        zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed,
        packed.open("draws.json", "w") as member,
    ):
        member.writelines([b'[{"a": [', *[b"0," * 10**6] * 250, b"0]}]"])
    yield "500 MB of JSON in zip", archive.getvalue()
    archive = io.BytesIO()
    np.savez_compressed(archive, x=np.broadcast_to(0.0, (4, 2 * 10**7)))
    yield "640 MB of zeros in npz", archive.getvalue()
    yield "4 million columns between spaces", (b"1 " * 4 * 10**6 + b"\n") * 3
    ragged = "chain,x\n" + "0,0.5\n" * 30_000 + "".join(f"{c + 1},0.5\n" for c in range(30_000))
    yield "One chain of 30,000 draws, and 30,000 of one", ragged.encode()


def limits(folder):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))

    for title, content in past_the_limits():
        path = folder / "draws"
        path.write_bytes(content)
        command = [sys.executable, "-m", "mcmc_tavc", "summary", path]
        start = time.perf_counter()
        done = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap)
        refused = done.returncode == 2 and done.stderr.count("\n") == 1 and "limit" in done.stderr
        outcome = "one line, exit 2" if refused else done.stderr[-200:]
        yield title, outcome, f"{time.perf_counter() - start:.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("part", nargs="?", choices=["speed", "limits"])
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--repeat", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=[name for name, _ in FILES.values()])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.part != "limits":
            header = ["File", "Memory", "Elapsed time", "Processor time"]
            rows = speed(Path(scratch), given.megabytes * 10**6, given.only, given.repeat)
            print_table(
                f"Reading {given.megabytes} MB, over the draws' size and pandas' time",
                header,
                list(rows),
            )
        if given.part != "speed":
            rows = list(limits(Path(scratch)))
            print_table("Past a limit, under a cap of 2 GiB", ["Input", "Result", "Seconds"], rows)
