"""What is learned from the log, and the calls made ready for models and simulators."""
