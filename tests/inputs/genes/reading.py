"""Read a toy's genes from any file, and say what they should be."""

from replasso_gwas.inputs.genes.reader import read_annotation
from replasso_gwas.inputs.plink.filesets import read_cohort
from replasso_gwas.inputs.text.frames import TEXT
from replasso_gwas.inputs.text.lines import Dialect
from tests.inputs.genes.formats import member_files, range_files


def every_file(toy):
    return range_files(toy.spans) | member_files(toy.spans, toy.bim[["chrom", "id", "pos"]].to_numpy().tolist())


def read(toy, path, cohort=None):
    cohort = cohort or read_cohort([toy.bed], [], Dialect())
    return read_annotation(path, None, [], Dialect(), cohort.variants, cohort.chromosomes)


def contents(annotation):
    genes = annotation.genes
    return genes.rows.to_numpy().tolist() if hasattr(genes, "rows") else (genes.genes.tolist(), genes.names)


def genes_of(toy, **options):
    return toy.run(n_snps=1, **options).variants["gene"].astype(TEXT).fillna("").tolist()


def expected_genes(toy):
    return [f"G{j // 10}" if j % 10 < 8 else "" for j in range(toy.p)]
