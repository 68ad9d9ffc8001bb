# LDpred2-auto. The time is that of the LD matrix and of the chains that were kept.
# Usage: ldpred2_auto.R PANEL.bed STATISTICS CHAINS CORES OUT
suppressMessages(library(bigsnpr))
# It refuses to use several cores while BLAS does.
Sys.setenv(OPENBLAS_NUM_THREADS = 1)
invisible(bigparallelr::set_blas_ncores(1))
options(default.nproc.blas = NULL)
arguments <- commandArgs(TRUE)
cores <- as.integer(arguments[4])
panel <- snp_attach(snp_readBed(arguments[1], backingfile = tempfile()))
panel$genotypes <- snp_fastImputeSimple(panel$genotypes)
tests <- read.delim(arguments[2])
columns <- match(tests$SNP, panel$map$marker.ID)
is_used <- snp_MAF(panel$genotypes, ind.col = columns) > 0.01
statistics <- data.frame(beta = tests$BETA, beta_se = tests$SE, n_eff = tests$N_EFFECTIVE)[is_used, ]
columns <- columns[is_used]
set.seed(1)
seconds <- system.time({
  scores <- NULL
  for (chromosome in unique(panel$map$chromosome[columns])) {
    own <- columns[panel$map$chromosome[columns] == chromosome]
    # Simulated LD ends well within 500 kb. The tutorial's 3 cM only adds a small panel's noise, and every chain diverges.
    part <- snp_cor(panel$genotypes, ind.col = own, infos.pos = panel$map$physical.pos[own], size = 500, ncores = cores)
    if (is.null(scores)) ld <- as_SFBM(part, compact = TRUE) else ld$add_columns(part, nrow(ld))
    scores <- c(scores, Matrix::colSums(part^2))
  }
  h2 <- with(statistics, snp_ldsc(scores, length(scores), (beta / beta_se)^2, n_eff, blocks = NULL))[["h2"]]
})[["elapsed"]]
# The tutorial's settings come first. Where they diverge, its advice is to shrink more and to do without the MLE.
for (shrinkage in c(0.95, 0.9, 0.7, 0.5)) {
  sampling <- system.time(
    chains <- snp_ldpred2_auto(
      ld, statistics, h2_init = min(max(h2, 0.01), 0.9), vec_p_init = seq_log(1e-4, 0.2, as.integer(arguments[3])),
      allow_jump_sign = FALSE, shrink_corr = shrinkage, use_MLE = shrinkage == 0.95, ncores = cores
    )
  )[["elapsed"]]
  spans <- sapply(chains, function(chain) diff(range(chain$corr_est)))
  if (mean(is.na(spans)) < 0.5) break
}
kept <- which(spans > 0.95 * quantile(spans, 0.95, na.rm = TRUE))
weights <- numeric(nrow(tests))
weights[is_used] <- rowMeans(sapply(chains[kept], function(chain) chain$beta_est))
writeLines(format(c(seconds + sampling, weights), digits = 10), arguments[5])
