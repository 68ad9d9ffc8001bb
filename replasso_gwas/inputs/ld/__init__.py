"""LD matrices as other programs write them, and the lists of their variants."""
