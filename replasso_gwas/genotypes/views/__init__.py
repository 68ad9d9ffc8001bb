"""Matrices made from another: rescaled, masked, with missing calls filled, or cut to a window."""
