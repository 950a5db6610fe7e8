"""The types that everything else is written in. docs/architecture.md introduces them."""
