PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The folder of outside data for `make validate` and `make accuracy`: see docs/development.md.
DATA ?=
BENCH_DIR ?= build/bench
LOWEST ?= build/lowest
NEWEST ?= build/newest
PARTS ?=
# The PGS Catalog's own reader, apart from our dependencies.
PGSCATALOG ?= build/pgscatalog
# R with its package coloc.
COLOC ?= build/coloc

.PHONY: demo test lowest newest lint validate docs bench accuracy slurm-test

demo: $(VENV)/installed
	$(BIN)/replasso-gwas run --bed example_data/study --genes example_data/genes.bed \
		--covar example_data/covariates.tsv --n-snps 4 --compare-lasso --out results/demo --force
	@echo "Open results/demo/report.html"

# Many tests start the command, which would compile its source each time under PYTHONDONTWRITEBYTECODE.
test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q replasso_gwas
	$(BIN)/pytest -q -n auto --maxprocesses 4

# The example, and the tests that lean most on other libraries. pandas warns wherever copy-on-write would differ.
lowest: export PANDAS_COPY_ON_WRITE = warn
lowest: $(LOWEST)/installed
	$(LOWEST)/bin/python -W error::FutureWarning -m replasso_gwas run --bed example_data/study \
		--genes example_data/genes.bed --covar example_data/covariates.tsv --n-snps 4 --compare-lasso \
		--out $(LOWEST)/example --force --quiet
	$(LOWEST)/bin/pytest -q tests/inputs/imputed tests/workflow/test_scoring.py tests/released/test_stored.py \
		tests/outputs/test_files.py::test_promised_columns_and_an_exact_round_trip

newest: $(VENV)/installed
	bash .ci/newest $(BIN)/python $(NEWEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/installed-dev $(PGSCATALOG)/installed $(COLOC)/installed
	VALIDATION_DATA="$(DATA)" COLOC_RSCRIPT="$(abspath $(COLOC))/bin/Rscript" PATH="$$PATH:$(abspath $(PGSCATALOG))/bin" \
		$(BIN)/pytest -q -n auto --maxprocesses 4 -m validation

docs: $(VENV)/installed
	$(BIN)/python docs/make_reference.py > docs/commands.md

bench: $(VENV)/installed-dev $(BENCH_DIR)/adelie/installed $(BENCH_DIR)/bigsnpr/installed
	.ci/need plink2 r-cran-glmnet gemma
	$(BIN)/python -m compileall -q replasso_gwas
	$(BIN)/python -m benchmarks.speed --work $(BENCH_DIR) --adelie $(BENCH_DIR)/adelie/bin/python \
		--rscript $(BENCH_DIR)/bigsnpr/bin/Rscript $(if $(DATA),--checker "$(DATA)/tools/check_path.py") $(PARTS)

accuracy: $(VENV)/installed-dev $(BENCH_DIR)/bigsnpr/installed
	.ci/need plink1.9 plink2 r-cran-susier gemma
	$(BIN)/python -m benchmarks.accuracy --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.real_conditions --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.untyped --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.related --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.background --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.priors --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.genes --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/pip install -q cojopy==1.0.0
	$(BIN)/python -m benchmarks.panels --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.faulty_matrices --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.penalties --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.null_rate
	$(BIN)/python -m benchmarks.cox --outside "$(DATA)" --work $(BENCH_DIR)/accuracy
	$(BIN)/python -m benchmarks.scores --work $(BENCH_DIR) --rscript $(BENCH_DIR)/bigsnpr/bin/Rscript
	$(BIN)/python -m benchmarks.statistics_scores --work $(BENCH_DIR) --rscript $(BENCH_DIR)/bigsnpr/bin/Rscript

slurm-test: $(VENV)/installed-dev
	.ci/need slurm-wlm munge iproute2
	PATH="$(abspath $(BIN)):$$PATH" tests/slurm/with-slurm pytest -q -m slurm

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install -q -e '.[dev]'
	touch $@

# The oldest matplotlib calls what pyparsing 3.3 warns of, and warnings fail the tests.
$(LOWEST)/installed: pyproject.toml .ci/requirements.py
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) .ci/requirements.py lowest > $(@D)/requirements.txt
	$(@D)/bin/pip install -q --no-compile -r $(@D)/requirements.txt 'pyparsing<3.3' hypothesis pytest
	touch $@

# Debian has neither coloc nor bigsnpr.
$(COLOC)/installed:
	micromamba create -y -q -p $(abspath $(@D)) -c conda-forge r-coloc
	touch $@

$(BENCH_DIR)/bigsnpr/installed:
	micromamba create -y -q -p $(abspath $(@D)) -c conda-forge r-bigsnpr
	touch $@

$(PGSCATALOG)/installed: | $(VENV)/installed
	$(PYTHON) -m venv --without-pip $(@D)
	$(BIN)/pip --python $(@D)/bin/python install -q --no-compile pgscatalog-core==1.1.1
	touch $@

$(BENCH_DIR)/adelie/installed:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install -q adelie==1.1.52 'numpy<2' bed-reader
	touch $@
