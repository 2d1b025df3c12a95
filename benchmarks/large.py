"""Time, memory and exactness on parquet larger than memory, and on Dask.

    python benchmarks/large.py [--rows 1e8] [--temp-dir FOLDER]
                               [--only scan,learn,equal,polars,gmk,dask,text,compare,files,columns]

The data is generated in a temporary folder; 10^8 rows need about 10 GB of disk, and 10 GB of memory for polars
and the checks. Each case runs in a process of its own, whose peak resident memory is reported.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import fdr_frames

SIDE = {"group": "cohort", "covariate": "x"}
LIMIT = "300MB"
FILES = 20
FAMILY = 10**6
CASES = ("scan", "learn", "equal", "polars", "gmk", "dask", "text", "compare", "files", "columns")


def generate(folder, rows, equal=False):
    """Write `id`, `trait`, `p`, `cohort` and `x`. The traits are interleaved, so every family spans every file.

    2% are signals, more of them in the later of 20 cohorts and at high `x`.
    """
    folder.mkdir()
    rng = np.random.default_rng(0)
    for index in range(FILES):
        ids = np.arange(index * rows // FILES, (index + 1) * rows // FILES)
        cohort, x = rng.integers(20, size=len(ids), dtype=np.int32), rng.random(len(ids))
        is_signal = rng.random(len(ids)) < 0.08 * x * cohort / 19
        p = np.full(len(ids), 0.03) if equal else rng.random(len(ids)) ** np.where(is_signal, 20, 1)
        table = pa.table({"id": ids, "trait": (ids % max(rows // FAMILY, 1)).astype(np.int32), "p": p})
        table = table.append_column("cohort", [cohort]).append_column("x", [x])
        pq.write_table(table, folder / f"part-{index:02}.parquet")
    return folder


def scan_bh(source, out):
    fdr_frames.scan(source, memory_limit=LIMIT, temp_dir=out.parent).bh("p").write(out)


def scan_gmk(source, out):
    fdr_frames.scan(source, memory_limit=LIMIT, temp_dir=out.parent).gmk("p", over="trait").write(out)


def scan_learned(source, out, verb):
    getattr(fdr_frames.scan(source, memory_limit=LIMIT, temp_dir=out.parent), verb)("p", **SIDE).write(out)


def polars_bh(source, out):
    """BH as one writes it in polars alone: read everything, sort, scan, restore the order and write."""
    frame = pl.read_parquet(source)
    order = frame["p"].arg_sort()
    rank = pl.int_range(1, len(frame) + 1, eager=True)
    ordered = (frame["p"].gather(order) * (len(frame) / rank)).cum_min(reverse=True).clip(upper_bound=1)
    q = pl.zeros(len(frame), pl.Float64, eager=True).scatter(order, ordered)
    out.mkdir()
    frame.with_columns(q_value=q, rejected=q <= 0.05).write_parquet(out / "all.parquet", compression="snappy")


def accessor_bh(source, out):
    out.mkdir()
    pl.read_parquet(source).fdr.bh("p").write_parquet(out / "all.parquet", compression="snappy")


def load_library():
    import fdr_frames.dask  # noqa: F401


def on_dask(source, out, verb, workers):
    """Return the seconds that it takes once the workers are up. Each has one thread."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    os.environ["FDR_FRAMES_THREADS"] = "1"
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(out.parent), "memory_limit": 0}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        client.run(load_library)
        start = time.perf_counter()
        frame = getattr(fdr_frames.fdr(dd.read_parquet(source)), verb)("p", **({} if verb == "bh" else SIDE))
        frame.to_parquet(out, write_index=False, name_function=lambda index: f"{index:05}.parquet")
        return time.perf_counter() - start


def compare_with_bh(source, out):
    """Return the largest relative difference from BH in plain numpy, row by row."""
    p, q = pq.read_table(source, columns=["p"])["p"].to_numpy(), pq.read_table(out, columns=["q_value"])[0].to_numpy()
    order = np.argsort(p)
    expected = np.minimum(np.minimum.accumulate((p[order] * (len(p) / np.arange(1.0, len(p) + 1)))[::-1])[::-1], 1)
    return float(np.max(np.abs(q[order] - expected) / np.maximum(expected, 1e-300)))


def compare_with_gmk(source, out):
    """Return the largest difference from gmk in memory, on three of the families."""
    result = pq.read_table(out, filters=[("trait", "in", [0, 5, 77])])
    expected = fdr_frames.fdr(result.select(["trait", "p"])).gmk("p", over="trait")
    return float(np.max(np.abs(result["q_value"].to_numpy() - expected["q_value"].to_numpy())))


def compare_with_memory(verb, source, out):
    """Return the largest relative difference from the verb in memory, row by row."""
    expected = getattr(fdr_frames.fdr(pq.read_table(source, columns=["p", *SIDE.values()])), verb)("p", **SIDE)
    expected, q = expected["q_value"].to_numpy(), pq.read_table(out, columns=["q_value"])[0].to_numpy()
    return float(np.max(np.abs(q - expected) / np.maximum(expected, 1e-300)))


def generate_text(folder):
    """Write 200,000 rows that repeat one text of 5 KB: 1 GB in memory, and 2 MB on disk."""
    folder.mkdir()
    rng, text = np.random.default_rng(0), pa.chunked_array([pa.repeat("x" * 5000, 10_000)] * 20)
    pq.write_table(pa.table({"p": rng.random(200_000), "text": text}), folder / "all.parquet")
    return folder


def generate_grid(folder, files, columns):
    """Write files of 100 rows: `p`, and other columns of numbers and of text in turn."""
    folder.mkdir()
    rng = np.random.default_rng(0)
    others = {f"c{index}": np.arange(100).astype(str if index % 2 else float) for index in range(columns - 1)}
    for index in range(files):
        pq.write_table(pa.table({"p": rng.random(100), **others}), folder / f"part-{index:04}.parquet")
    return folder


def scan_text(source, out):
    fdr_frames.scan(source, memory_limit="50MB", temp_dir=out.parent).bh("p").write(out)


def added_by(verb):
    """Return the megabytes that a verb adds to the peak on 10^6 rows in 10^5 families."""
    table = pa.table({"p": np.random.default_rng(0).random(10**6), "family": np.arange(10**6) % 10**5})
    before = peak_megabytes()
    getattr(fdr_frames.fdr(table), verb)("p", over="family")
    return peak_megabytes() - before


def growth(what, folder, shapes):
    """Print the processor time of a scan at two sizes, each the best of three."""
    small, large = (
        apart(best_scan, apart(generate_grid, folder / f"{what}-{shape}", *shape)[0])[0] for shape in shapes
    )
    print(f"scan: bh, 500 and 5,000 {what}: {small:.2f} s and {large:.2f} s, {large / small:.1f} times as long")


def best_scan(source):
    seconds, out = [], source.parent / "out"
    for _ in range(3):
        start = time.process_time()
        scan_bh(source, out)
        seconds.append(time.process_time() - start)
        shutil.rmtree(out)
    return min(seconds)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measured(function, *arguments):
    warnings.simplefilter("ignore", fdr_frames.FdrWarning)
    start = time.perf_counter()
    result = function(*arguments)
    return result, time.perf_counter() - start, peak_megabytes()


def apart(function, *arguments):
    """Return the result, the seconds and the peak megabytes of a call in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, function, *arguments).result()


def case(title, function, source, *arguments, compare=compare_with_bh):
    out = source.parent / "out"
    own_seconds, seconds, peak = apart(function, source, out, *arguments)
    difference = apart(compare, source, out)[0]
    shutil.rmtree(out)
    exactness = f"differs by {difference:.0e}" if difference else "exact"
    memory = "" if own_seconds else f"{peak:,.0f} MB"  # a cluster's memory is in other processes
    print(f"{title:<52}{own_seconds or seconds:>7.1f} s{memory:>11}   {exactness}", flush=True)
    if not difference <= 1e-12:
        sys.exit("The q-values are wrong.")
    return own_seconds or seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=lambda text: int(float(text)), default=10**8)
    parser.add_argument("--only", type=lambda text: text.split(","), default=CASES)
    parser.add_argument("--temp-dir")
    options = parser.parse_args()
    if unknown := set(options.only) - set(CASES):
        parser.error(f"--only takes {', '.join(CASES)}; got {', '.join(unknown)}")
    rows, only = options.rows, options.only
    print(f"{platform.machine()}, {os.cpu_count()} cores; pyarrow {pa.__version__}, polars {pl.__version__}")
    print(f"{rows:,} rows in {FILES} files; memory_limit={LIMIT!r}")
    with tempfile.TemporaryDirectory(dir=options.temp_dir) as name:
        folder = Path(name)
        if "text" in only:
            case("scan: bh under 50MB, a repeated text of 5 KB", scan_text, apart(generate_text, folder / "text")[0])
        if "compare" in only:
            for verb in ("bh", "compare"):
                megabytes, seconds, _ = apart(added_by, verb)
                print(f"{verb}(over=), 10^6 rows in 10^5 families: {seconds:.1f} s, adds {megabytes:,.0f} MB")
        if "files" in only:
            growth("files", folder, [(500, 3), (5000, 3)])
        if "columns" in only:
            growth("columns", folder, [(2, 500), (2, 5000)])
        if set(only).isdisjoint(CASES[:6]):
            return
        source = apart(generate, folder / "all", rows)[0]
        checks = {"bh": compare_with_bh} | {verb: partial(compare_with_memory, verb) for verb in ("gmk", "ihw")}
        verbs = list(checks) if "learn" in only else ["bh"]
        if {"scan", "learn"} & set(only):
            smaller, times = apart(generate, folder / "tenth", rows // 10)[0], {}
            for verb in verbs:
                run = scan_bh if verb == "bh" else partial(scan_learned, verb=verb)
                tenth = case(f"scan: {verb}, a tenth of the rows", run, smaller, compare=checks[verb])
                whole = times[verb] = case(f"scan: {verb}", run, source, compare=checks[verb])
                print(
                    f"  ten times the rows take {whole / tenth:.1f} times as long; {whole / times['bh']:.1f} times bh"
                )
        if "equal" in only:
            case("scan: bh, every p equal", scan_bh, apart(generate, folder / "equal", rows, True)[0])
        if "polars" in only:
            case("polars alone, in memory: bh", polars_bh, source)
            case("polars with .fdr.bh, in memory", accessor_bh, source)
        if "gmk" in only:
            case(f"scan: gmk(over=), families of {min(FAMILY, rows):,}", scan_gmk, source, compare=compare_with_gmk)
        for verb in verbs * ("dask" in only):
            one, two = (
                case(f"Dask: {verb}, {n} worker(s)", on_dask, source, verb, n, compare=checks[verb]) for n in (1, 2)
            )
            print(f"  two workers are {one / two:.2f} times as fast as one")


if __name__ == "__main__":
    main()
