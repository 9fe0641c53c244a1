"""The batched simulator, its rows of numbers, and the coding of observations and actions."""
