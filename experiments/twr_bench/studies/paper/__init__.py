"""`twr reproduce`: the paper's experiment, and the checks of its claims."""
