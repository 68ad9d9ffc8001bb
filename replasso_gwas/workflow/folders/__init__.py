"""The output folder and its checkpoint, written so that earlier results are never lost."""
