"""One local search, the value that it maximises, and the moves that it makes."""
