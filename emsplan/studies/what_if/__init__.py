"""The what-if study: comparing two scenarios, and editing and saving them."""
