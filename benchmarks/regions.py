"""What the accuracy studies share: their options, their work on each region, and a cache of the peers' answers."""

import argparse
import itertools
import json
import logging
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.loci import KINDS
from replasso_gwas.runtime.resources import available_cores


def region_parser(description: str, regions: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--outside", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--regions", type=int, default=regions, help="for each kind of LD")
    parser.add_argument("--seed", type=int, default=0)
    return parser


def over_regions(function: Callable[[argparse.Namespace, str, int], Any], options: argparse.Namespace) -> list[Any]:
    """`function(options, kind, number)` for each region."""
    numbers, kinds = zip(*itertools.product(range(options.regions), KINDS), strict=True)
    return one_to_a_core(partial(function, options), options.work, kinds, numbers)


def one_to_a_core(function: Callable[..., Any], work: Path, *arguments: Any) -> list[Any]:
    work.mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(available_cores(), initializer=_start_worker) as pool:
        return list(pool.map(function, *arguments))


def cached(work: Path, key: list[Any], function: Callable[..., Any], *arguments: Any) -> Any:
    kept = work / f"{'-'.join(map(str, key))}.json"
    if not kept.exists():
        kept.write_text(json.dumps(function(*arguments)))
    return json.loads(kept.read_text())


def record_warnings() -> None:
    """Let a worker's runs list their warnings, without printing them."""
    logging.disable(logging.NOTSET)
    logging.basicConfig(handlers=[logging.NullHandler()], force=True)


def _start_worker() -> None:
    logging.disable(logging.WARNING)
    threadpool_limits(1)
