"""The pages’ markup, style and script."""
