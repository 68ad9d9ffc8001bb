"""The decoded dosages are there for as long as they are needed. conftest.py checks that none stay behind."""

import shutil
import signal
import subprocess
import sys

import pytest

from replasso_gwas.genotypes.files.sources import DecodedSource
from replasso_gwas.inputs.imputed import filesets
from replasso_gwas.runtime.scratch import Scratch
from replasso_gwas.settings.settings import Settings
from replasso_gwas.workflow.folders import writer
from replasso_gwas.workflow.trait.shared import preparing
from tests.helpers import ROOT, assert_refused, assert_same_path


def test_a_disk_that_is_too_small_is_refused_before_decoding(imputed, monkeypatch, temporary):
    usage, file = shutil.disk_usage(temporary), imputed.bgen()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=40 * 2 * imputed.toy.n))
    assert_refused(imputed.cli(bgen=file), temporary, "60 variants in 203 samples", "--scratch", "--region")
    assert imputed.cli(bgen=file, chr="1").exit_code == 0
    assert_refused(imputed.cli(bgen=file, scratch=temporary / "absent", force=True), "absent", "--scratch")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("module", "step"), [(filesets, "to_steps"), (writer, "write_report")])
def test_a_stopped_run_clears_up_and_can_be_resumed(imputed, monkeypatch, temporary, number, module, step):
    file, present = imputed.bgen(), []

    def stop(*_):
        present.extend(temporary.glob("*/dosages-0"))
        # A shell's background jobs ignore SIGINT, so this does what its usual handler would.
        if number == signal.SIGINT:
            raise KeyboardInterrupt
        signal.raise_signal(number)

    with monkeypatch.context() as patch:
        patch.setattr(module, step, stop)
        assert "Stopped by" in imputed.cli(bgen=file).stderr
    assert len(present) == 1
    assert not present[0].parent.exists()
    resumed = imputed.cli(bgen=file, resume=True)
    assert resumed.exit_code == 0
    assert ("Resuming from the checkpoint" in resumed.stderr) == (step == "write_report")


def test_what_a_killed_job_left_is_removed_by_the_next(temporary):
    code = "import os, sys, pathlib; from replasso_gwas.runtime.scratch import Scratch; "
    code += "(held := Scratch(pathlib.Path(sys.argv[1]))).reserve(0, '', ''); os._exit(0)"
    with Scratch() as running, Scratch() as later:
        in_use = running.reserve(0, "", "")
        subprocess.run([sys.executable, "-c", code, temporary], cwd=ROOT, check=True)
        assert len(list(temporary.iterdir())) == 2
        assert {in_use, later.reserve(0, "", "")} == set(temporary.iterdir())


def test_workers_on_other_nodes_get_a_store_beside_the_results(imputed):
    options = imputed.options(bgen=imputed.bgen(), scheduler="tcp://127.0.0.1:1", out=imputed.folder / "new/out")
    with preparing(Settings.create(imputed.toy.options(**options)), {}) as shared:
        (source,) = shared.catalogue.cohort.sources
        assert isinstance(source, DecodedSource)
        assert source.path.parents[1] == imputed.folder
    assert not source.path.parent.exists()


def test_workers_read_the_store(imputed):
    file = imputed.vcf()
    assert_same_path(imputed.run(vcf=file, cluster="local", workers=1), imputed.run(vcf=file))
