"""Write and edit a toy's PLINK files."""

import numpy as np
import pgenlib
import pyarrow


def edit(path, change):
    path.write_text("".join("\t".join(change(line.split())) + "\n" for line in path.read_text().splitlines()))


def write_pgen(toy, values, alts="A", **options):
    with pgenlib.PgenWriter(bytes(toy.folder / "two.pgen"), toy.n, toy.p, nonref_flags=False, **options) as writer:
        filled = np.ascontiguousarray(np.nan_to_num(values.T, nan=-9))
        if options.get("dosage_present"):
            writer.append_dosages_batch(filled)
        else:
            writer.append_biallelic_batch(filled.astype(np.int8))
    rows = toy.bim.assign(a1=alts, info="A=1 B=2")[["chrom", "pos", "id", "a2", "a1", "info"]].to_numpy().tolist()
    pvar = toy.write("plain", [("##source=test",), ("#CHROM", "POS", "ID", "REF", "ALT", "INFO"), *rows])
    toy.write("two.pvar.zst", pyarrow.compress(pvar.read_bytes(), "zstd", asbytes=True))
    people = zip(toy.iids, ["NA"] * toy.n, toy.status + 1, strict=True)
    toy.write("two.psam", [("#IID", "SEX", "PHENO1"), *people])
    return {"bed": None, "pgen": toy.folder / "two"}
