"""Speed and validation. README.md in this folder says how to run each."""
