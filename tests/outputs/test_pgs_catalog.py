import numpy as np
import pandas as pd


def test_the_catalogs_file_has_the_picks_and_nothing_that_its_reader_refuses(toy):
    toy.bim["chrom"] = np.where(toy.bim["chrom"] == "1", "chr1", "23")
    toy.bim.loc[::2, "id"] = "."
    options = {"bed": toy.write_fileset("named"), "out": toy.out, "no_plots": True, "no_signals": True, "force": True}
    picks = toy.run(pheno=toy.table("y.txt", **{"a=b": toy.status}), build="hg19", n_snps=20, **options).selected
    path = toy.out / "pgs_catalog.txt"
    header = dict(line[1:].split("=") for line in path.read_text().splitlines()[1:] if line.startswith("#"))
    assert [header[key] for key in ("trait_reported", "genome_build", "variants_number")] == ["a b", "GRCh37", "20"]
    table = pd.read_table(path, comment="#", dtype=str, keep_default_na=False)
    assert table["effect_weight"].map(float).tolist() == picks["beta"].tolist()
    assert table["chr_name"].tolist() == ["1" if row < 30 else "X" for row in picks["index"]]
    assert table["chr_position"].tolist() == [str(1000 * row + 1000) for row in picks["index"]]
    assert table["rsID"].tolist() == [f"rs{row}" if row % 2 else "" for row in picks["index"]]
    assert table["locus_name"].tolist() == picks["gene"].fillna("").tolist()
    toy.run(**options)
    assert "#genome_build=NR\n" in path.read_text()
    toy.run(lambda_=10, **options)
    assert not path.exists()
