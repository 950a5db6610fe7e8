"""The steps of the daily plan: split, fit, choose, publish."""
