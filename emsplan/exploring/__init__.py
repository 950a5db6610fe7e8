"""What the workbench does to a scenario: where it starts, its edits, and keeping it."""
