"""The steps that all studies share, and a folder for what each study proposes."""
