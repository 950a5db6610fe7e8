"""Allocation methods. `registry` lists them; `problem` gives their one shape."""
