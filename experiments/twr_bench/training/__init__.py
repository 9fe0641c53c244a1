"""`twr train`: a run, its folder and its loop."""
