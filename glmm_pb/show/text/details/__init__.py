"""The statistician's tables."""
