"""The daily plan: where the crews should stand on one day. `study.py` holds its steps."""
