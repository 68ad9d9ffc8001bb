"""The program's entry point."""

import gc

from replasso_gwas.cli.main import main
from replasso_gwas.runtime.address_space import reserve_little


def start() -> None:
    # Imports make a million objects that never die. Looking them over, again and again and once more
    # at exit, would take a third of a small run.
    gc.set_threshold(1_000_000)
    reserve_little()
    try:
        main(prog_name="replasso-gwas")
    finally:
        gc.freeze()


if __name__ == "__main__":
    start()
