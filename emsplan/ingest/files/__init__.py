"""This package reads users' files as they come, in any format, encoding and spelling."""
