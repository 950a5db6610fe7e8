"""The allocation methods. `registry` lists them, and `problem` defines their input and result."""
