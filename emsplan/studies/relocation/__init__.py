"""The back-test that tunes the relocation policies and chooses among them."""
