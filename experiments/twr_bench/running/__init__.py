"""From a suite and the typed name of an agent, through workers, to a result."""
