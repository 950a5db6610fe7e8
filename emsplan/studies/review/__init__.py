"""How the service did and why calls were late, from the log alone."""
