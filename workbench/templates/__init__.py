"""The HTML of the page and of its panels."""
