"""What the browser loads as it is: the styles and the scripts."""
