"""Running cases on all cores, and writing their results as Markdown."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor


def on_all_cores(function, cases):
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, cases))


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def figure(measured, digits=2):
    if measured is None:
        return "-"
    return f"{measured['value']:.{digits}f} ± {measured['standard_error']:.{digits}f}"
