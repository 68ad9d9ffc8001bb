# Fit bigstatsr's lasso with its defaults, and score the held-out people. The time is that of the fit alone.
# Usage: bigstatsr_score.R STUDY_FOLDER TRAIT N_TRAINING CORES OUT
suppressMessages(library(bigsnpr))
# It refuses to use several cores while BLAS does.
Sys.setenv(OPENBLAS_NUM_THREADS = 1)
invisible(bigparallelr::set_blas_ncores(1))
options(default.nproc.blas = NULL)
arguments <- commandArgs(TRUE)
G <- snp_attach(snp_readBed(file.path(arguments[1], "study.bed"), backingfile = tempfile()))$genotypes
y <- read.delim(file.path(arguments[1], "traits.tsv"))[[arguments[2]]]
training <- seq_len(as.integer(arguments[3]))
fit <- if (length(unique(y)) == 2) big_spLogReg else big_spLinReg
set.seed(1)
seconds <- system.time(
  model <- fit(G, y[training], ind.train = training, ncores = as.integer(arguments[4]), warn = FALSE)
)[["elapsed"]]
scores <- predict(model, G, ind.row = setdiff(seq_along(y), training), proba = FALSE)
writeLines(format(c(seconds, summary(model)$nb_var, scores), digits = 10), arguments[5])
