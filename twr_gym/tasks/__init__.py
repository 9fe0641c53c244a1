"""What lies between slots: the `Task` interface, and a file for each shipped task."""
