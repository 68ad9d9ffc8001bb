"""One trait's run, from its inputs and memory plan to its published folder."""
