"""What a random draw is for. Each has its own numbers, so one setting never shifts another's."""

PLACEMENT, SHADOWING, FADING, ESTIMATION, ORDER = range(5)
