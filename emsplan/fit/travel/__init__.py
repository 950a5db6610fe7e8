"""Travel times: fitted to distance, from a matrix, or by road."""
