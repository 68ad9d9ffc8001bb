"""Recognise one variant in two files: by position or ID, across allele orders and strands."""
