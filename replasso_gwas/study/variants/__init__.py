"""The variants of a study: their files, filters, ploidy, genes and prior weights."""
