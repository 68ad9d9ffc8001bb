import json
import logging
import os
import pty
import re
import select
import shlex
import subprocess
import sys
import termios

import numpy as np
import pytest

import replasso_gwas
from replasso_gwas import load_results
from replasso_gwas.runtime import progress
from replasso_gwas.settings.options import flag_name
from replasso_gwas.settings.settings import OPTIONS
from tests import forked
from tests.helpers import ROOT, assert_refused, assert_same_path, invoke


def test_help_lists_every_setting_and_loads_no_numerics():
    script = (
        "import sys, replasso_gwas.cli.main as m; m.main(['run', '--help'], standalone_mode=False); "
        "assert 'numpy' not in sys.modules"
    )
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=ROOT).stdout
    assert all(flag_name(field.name) in shown for field in OPTIONS.values())
    assert "replasso-gwas run --bed" in shown


@pytest.mark.parametrize("words", [["-h"], [], ["--bfile", "study", "-h"]])
def test_short_help_fits_one_screen_and_points_to_the_long(words):
    lines = invoke("run", *words).output.splitlines()
    flags = {line.split()[0] for line in lines if line.startswith("  --")}
    assert {"--bed", "--genes", "--mixed", "--sumstats", "--ld-matrix", "--out"} <= flags
    assert len(flags) <= 18
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert "run --help' shows all" in lines[-1]


def test_long_help_wins_over_the_short():
    assert "--worker-timeout" in invoke("run", "-h", "--help").stdout


def test_results_go_to_stdout_and_timestamped_lines_to_stderr(toy):
    result = toy.cli()
    model, (*signals, note, peaks) = (part.splitlines() for part in result.stdout.split("\n\n"))
    assert peaks == "3 significant peaks: 3 explained by a signal. See peaks.tsv."
    assert note.startswith("Note on polygenic_background: ")
    assert (len(model), len(signals)) == (2 + 8, 2 + len(load_results(toy.out).signals))
    assert model[1].split() == [
        "rank",
        "variant_id",
        "chrom",
        "pos",
        "allele",
        "gene",
        "refit_beta",
        "(se)",
        "p_marginal",
    ]
    assert ("no penalty" in model[0], "odds ratio" in signals[1]) == (True, True)
    assert all(re.match(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \S", line) for line in result.stderr.splitlines())
    assert (toy.out / "run.log").read_text() == result.stderr
    assert toy.cli(quiet=True, force=True).stderr == ""


def test_progress_is_a_line_in_a_log_and_a_bar_on_a_terminal(toy, monkeypatch):
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
    assert "Scanning: 60 of 60 variants" in toy.cli().stderr
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 100))
    on_terminal = f"import os, sys; os.dup2(os.open(sys.argv.pop(1), os.O_WRONLY | os.O_NOCTTY), 2); {forked.PROGRAM}"
    # Only a step that lasts gets a bar. This one is stopped once it has.
    job, screen = forked.start(toy, on_terminal, os.ttyname(writer), force=True, stability=2000), b""
    while not (bar := re.search(rb"Half-samples: +\d+%\|", screen)) and job.returncode is None:
        if select.select([reader], [], [], 0.1)[0]:
            screen += os.read(reader, 4096)
    job.kill()
    job.communicate()
    os.close(writer)
    os.close(reader)
    assert bar, screen


@pytest.mark.parametrize(
    ("options", "clues"),
    [
        ({"n_snps": 3, "lambda_": 0.1}, ["--n-snps and --lambda"]),
        ({"theta": 1, "theta_step": 1}, ["--theta and --theta-step"]),
        ({"theta": -1}, ["--theta", "at least 0"]),
        ({"theta": "nan"}, ["--theta", "a number"]),
        ({"n_snps": 2.5}, ["whole number"]),
        ({"family": "poisson"}, ["logistic, linear"]),
        ({"memory": "lots"}, ["4GB"]),
        ({"encoding": "klingon"}, ["--encoding"]),
        ({"covar_name": "age"}, ["--covar"]),
        ({"workers": 2}, ["--cluster"]),
        ({"out": None}, ["--out"]),
        ({"genes": None}, ["--genes"]),
        ({"bed": None}, ["--bed"]),
    ],
)
def test_bad_usage(toy, options, clues):
    assert_refused(toy.cli(**options), *clues)


@pytest.mark.without_signals
def test_a_config_file_supplies_flags_and_flags_override_it(toy):
    config = toy.write(
        "run.toml",
        f'bed = "{toy.bed}"\ngenes = "{toy.genes}"\n'
        "n-snps = 3\ntheta_step = 0.5\nchr = [1]\nno_plots = true\nquiet = true\n",
    )
    assert invoke("run", config=config, out=toy.out).stderr == ""
    assert_same_path(load_results(toy.out), toy.run(n_snps=3, theta_step=0.5, chr=1))
    invoke("run", config=config, out=toy.out, force=True, lambda_=0.05, theta=30)
    assert_same_path(load_results(toy.out), toy.run(lambda_=0.05, theta=30, chr=1))
    assert_refused(invoke("run", config=toy.write("bad.toml", "n_snp = 3")), "bad.toml", "'n_snps'")
    assert_refused(invoke("run", config=toy.write("bad.toml", "\ntheta = = 3")), "bad.toml", "line 2")


@pytest.mark.without_signals
def test_run_json_and_its_command_both_replay(toy, monkeypatch):
    monkeypatch.chdir(toy.folder)
    toy.table("my age's.txt", age=toy.age)
    toy.cli(bed="study", covar="my age's.txt", cv=3, max_snps=10, seed=5, maf=0.2)
    first = load_results(toy.out)
    assert invoke(*shlex.split(first.summary["command"])[1:], force=True).exit_code == 0
    assert_same_path(load_results(toy.out), first, rtol=0)
    assert load_results(toy.out).cv.equals(first.cv)
    monkeypatch.chdir("/")
    assert_refused(invoke("run", config=toy.out / "run.json"), "--force")
    assert invoke("run", config=toy.out / "run.json", out=toy.folder / "again").exit_code == 0
    assert_same_path(load_results(toy.folder / "again"), first, rtol=0)
    assert load_results(toy.folder / "again").cv.equals(first.cv)


@pytest.mark.without_signals
def test_many_phenotypes_get_a_folder_each(toy):
    pheno = toy.table("many.txt", **{"status": toy.status, "../level": toy.level, "age": toy.age})
    assert toy.cli(pheno=pheno, pheno_name="all", covar_name="age").exit_code == 0
    assert sorted(file.name for file in toy.out.iterdir() if file.is_dir()) == ["_._level", "status"]
    assert_same_path(load_results(toy.out / "_._level"), toy.run(pheno=pheno, pheno_col=2, covar_name="age"))
    assert "level" not in (toy.out / "status" / "run.log").read_text().split("Genotypes:")[1]
    again = toy.cli(pheno=pheno, pheno_name="status,../level", covar_name="age", resume=True)
    assert again.stderr.count("finished already") == 2
    with pytest.raises(replasso_gwas.InputError, match="one at a time"):
        toy.run(pheno=pheno, pheno_name="all")


def test_every_phenotype_is_checked_before_any_is_run(toy):
    pheno = toy.table("many.txt", status=toy.status, broken=["x", *toy.level[1:]])
    assert_refused(toy.cli(pheno=pheno, pheno_name="all"), "'broken'")
    assert not toy.out.exists()


def test_the_python_call_leaves_no_trace(toy):
    before, logger = set(toy.folder.iterdir()), logging.getLogger("replasso_gwas")
    assert json.dumps(toy.run().summary)
    assert (set(toy.folder.iterdir()), logger.handlers, logger.level) == (before, [], logging.NOTSET)
    assert all(getattr(replasso_gwas, name) for name in replasso_gwas.__all__)


@pytest.mark.without_signals
def test_a_phenotype_that_fails_late_does_not_stop_the_others(toy):
    flat = np.where(toy.counts[:, 0] == 1, toy.level, np.nan)
    pheno = toy.table("many.txt", first=toy.status, flat=flat, last=toy.level)
    result = toy.cli(pheno=pheno, pheno_name="all", extract=toy.write("one.txt", "rs0"))
    assert_refused(result, "1 of 3", "'flat'", "No variant is left")
    assert sorted(file.parent.name for file in toy.out.glob("*/run.json")) == ["first", "last"]
