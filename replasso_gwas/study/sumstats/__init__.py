"""A study of summary statistics, aligned to their source of LD."""
