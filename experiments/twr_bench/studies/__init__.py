"""`twr reproduce` and `twr speed`."""
