"""Users' files as they come: containers, encodings, headers, numbers, times and positions."""
