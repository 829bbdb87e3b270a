"""The page in the browser. It computes nothing itself: its workers call the public functions."""
